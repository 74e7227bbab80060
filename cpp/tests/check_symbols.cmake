# cmake -DNM=nm -DOPTIONS=... -DFILES=... -DALLOWED=regex -P check_symbols.cmake
# Fails unless each file defines some external symbol, and only those whose line of nm is allowed.

if(NOT FILES)
  message(FATAL_ERROR "There is no file to check.")
endif()
foreach(file IN LISTS FILES)
  execute_process(COMMAND ${NM} --defined-only --extern-only ${OPTIONS} ${file}
                  OUTPUT_VARIABLE listing COMMAND_ERROR_IS_FATAL ANY)
  string(REGEX MATCHALL "[^\n]+" symbols "${listing}")
  if(NOT symbols)
    message(FATAL_ERROR "${file} exports nothing.")
  endif()
  list(FILTER symbols EXCLUDE REGEX "${ALLOWED}")
  if(symbols)
    list(JOIN symbols "\n" symbols)
    message(FATAL_ERROR "${file} must not export:\n${symbols}")
  endif()
endforeach()
