// A small test runner. Each executable runs all its tests, or the one named by its argument.
#pragma once

#include <stdexcept>
#include <string>

namespace testing {

bool enlist(const char* name, void (*body)());

/// Names what the running test is at, for the message if it fails.
void context(const std::string& text);

[[noreturn]] void fail(const char* file, int line, const char* condition);

}  // namespace testing

#define TEST(name)                                                  \
  static void name();                                               \
  static const bool name##_enlisted = testing::enlist(#name, name); \
  static void name()

#define CHECK(...) ((__VA_ARGS__) ? void() : testing::fail(__FILE__, __LINE__, #__VA_ARGS__))
