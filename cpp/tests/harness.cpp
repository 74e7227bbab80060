#include "harness.hpp"

#include <cstdio>
#include <cstring>
#include <vector>

namespace testing {
namespace {

struct Test {
  const char* name;
  void (*body)();
};

std::vector<Test>& tests() {
  static std::vector<Test> all;
  return all;
}

std::string current_context;

}  // namespace

bool enlist(const char* name, void (*body)()) {
  tests().push_back({name, body});
  return true;
}

void context(const std::string& text) { current_context = text; }

void fail(const char* file, int line, const char* condition) {
  throw std::logic_error(std::string(file) + ":" + std::to_string(line) + ": " + condition);
}

}  // namespace testing

int main(int count, char** arguments) {
  int passed = 0, failed = 0;
  for (const auto& test : testing::tests()) {
    if (count > 1 && std::strcmp(arguments[1], test.name) != 0) continue;
    testing::context("");
    try {
      test.body();
      ++passed;
    } catch (const std::exception& error) {
      std::printf("%s [%s]: %s\n", test.name, testing::current_context.c_str(), error.what());
      ++failed;
    }
  }
  std::printf("%d passed, %d failed\n", passed, failed);
  return failed > 0 || passed == 0;
}
