// Stops an unsupported build with one error. Every public header reaches this first.
//
// Each message is a file that does not exist, because compilers stop at that. After an #error they
// carry on, and bury it under its consequences.

#pragma once

#if defined(__clang__) ? __clang_major__ < 15 : __GNUC__ < 11
#include "magazine needs a newer compiler: use g++ 11 or later, or clang 19"
#elif __cplusplus < 202002L
#include "magazine needs C++20: pass -std=c++20"
#elif !defined(__cpp_exceptions)
#include "magazine needs exceptions: remove -fno-exceptions"
#elif !defined(__cpp_rtti)
#include "magazine needs RTTI: remove -fno-rtti"
#endif
