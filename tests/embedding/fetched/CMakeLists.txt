cmake_minimum_required(VERSION 3.21)
project(fetching_user LANGUAGES CXX)

# A user needs neither of these.
set(CMAKE_DISABLE_FIND_PACKAGE_GTest ON)
set(CMAKE_DISABLE_FIND_PACKAGE_benchmark ON)

# Stands for a parent that builds the dependencies itself: it has their targets, but no package.
if(OWN_DEPENDENCIES)
  find_package(absl REQUIRED)
  find_path(json_include_dir nlohmann/json.hpp REQUIRED)
  add_library(nlohmann_json INTERFACE)
  add_library(nlohmann_json::nlohmann_json ALIAS nlohmann_json)
  target_include_directories(nlohmann_json SYSTEM INTERFACE ${json_include_dir})
  set(CMAKE_DISABLE_FIND_PACKAGE_absl ON)
  set(CMAKE_DISABLE_FIND_PACKAGE_nlohmann_json ON)
endif()

include(FetchContent)
FetchContent_Declare(magazine GIT_REPOSITORY ${MAGAZINE_URL} GIT_TAG main)
FetchContent_MakeAvailable(magazine)

get_target_property(imposed_options magazine::magazine INTERFACE_COMPILE_OPTIONS)
get_directory_property(extras DIRECTORY ${magazine_SOURCE_DIR} SUBDIRECTORIES)
if(imposed_options OR extras OR CMAKE_BUILD_TYPE)
  message(FATAL_ERROR "magazine changed its parent: ${imposed_options} ${extras} ${CMAKE_BUILD_TYPE}")
endif()

add_subdirectory(../programs programs)
