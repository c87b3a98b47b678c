# Install rules for find_package and pkg-config, and the Debian package. All are relocatable.

include(CMakePackageConfigHelpers)

# An installed magazine finds its dependencies as packages, so a parent that builds one has to
# install it too.
function(magazine_require_installed target option)
  get_target_property(is_imported ${target} IMPORTED)
  if(NOT is_imported AND NOT ${option})
    message(FATAL_ERROR
      "MAGAZINE_INSTALL needs ${target} installed too. Set ${option}=ON, or MAGAZINE_INSTALL=OFF.")
  endif()
endfunction()
magazine_require_installed(absl::statusor ABSL_ENABLE_INSTALL)
magazine_require_installed(nlohmann_json::nlohmann_json JSON_Install)

set(magazine_cmake_dir ${CMAKE_INSTALL_LIBDIR}/cmake/magazine)

install(TARGETS magazine EXPORT magazine-targets)
install(EXPORT magazine-targets NAMESPACE magazine:: DESTINATION ${magazine_cmake_dir})
list(JOIN magazine_components | magazine_any_component)
install(DIRECTORY include/magazine TYPE INCLUDE REGEX "/(${magazine_any_component})\\.h$" EXCLUDE)

# The archive passes json values, whose layout may change in any release. The version is unknown only
# if a parent project made the target; internal/abi.h then still stops a wrong one.
if(nlohmann_json_VERSION)
  set(magazine_cmake_json_version "${nlohmann_json_VERSION} EXACT")
  set(magazine_pc_json_version "= ${nlohmann_json_VERSION}")
endif()

configure_package_config_file(cmake/magazine-config.cmake.in magazine-config.cmake
  INSTALL_DESTINATION ${magazine_cmake_dir})
write_basic_package_version_file(magazine-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES
  ${PROJECT_BINARY_DIR}/magazine-config.cmake
  ${PROJECT_BINARY_DIR}/magazine-config-version.cmake
  DESTINATION ${magazine_cmake_dir})

# A .pc file finds everything from its own place, so the prefix may move.
file(RELATIVE_PATH magazine_pc_to_include
  ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(TRANSFORM magazine_absl_libraries PREPEND absl_ OUTPUT_VARIABLE magazine_pc_absl)
list(JOIN magazine_pc_absl " " magazine_pc_absl)
configure_file(cmake/magazine.pc.in magazine.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/magazine.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

install(FILES cmake/component-dependencies.cmake DESTINATION ${magazine_cmake_dir})
foreach(component IN LISTS magazine_built_components)
  install(TARGETS magazine_${component} EXPORT magazine-${component}-targets)
  install(EXPORT magazine-${component}-targets
    NAMESPACE magazine:: DESTINATION ${magazine_cmake_dir})
  install(FILES include/magazine/${component}.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/magazine)
  # Not every dependency has a .pc file of its own.
  set(magazine_pc_requires ${magazine_${component}_pkg_config})
  set(magazine_pc_libs "")
  if(NOT magazine_pc_requires)
    set(magazine_pc_libs -l${magazine_${component}_library})
  endif()
  configure_file(cmake/magazine-component.pc.in magazine-${component}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/magazine-${component}.pc
    DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endforeach()

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_CONTACT "The magazine maintainers" CACHE STRING "The package's Maintainer field")
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_NAME libmagazine-dev)
  set(CPACK_DEBIAN_PACKAGE_SECTION libdevel)
  set(CPACK_DEBIAN_PACKAGE_DESCRIPTION "Static C++20 library, headers, CMake and pkg-config files.")
  # Abseil's symbols carry its release, so the archive links with that release alone.
  math(EXPR magazine_next_absl "${absl_VERSION} + 1")
  math(EXPR magazine_next_json_patch "${nlohmann_json_VERSION_PATCH} + 1")
  string(JOIN . magazine_next_json
    ${nlohmann_json_VERSION_MAJOR} ${nlohmann_json_VERSION_MINOR} ${magazine_next_json_patch})
  string(JOIN ", " CPACK_DEBIAN_PACKAGE_DEPENDS
    "libabsl-dev (>= ${absl_VERSION})" "libabsl-dev (<< ${magazine_next_absl})"
    "nlohmann-json3-dev (>= ${nlohmann_json_VERSION})"
    "nlohmann-json3-dev (<< ${magazine_next_json})")
  set(CPACK_DEBIAN_PACKAGE_SUGGESTS
    "libgmock-dev, prometheus-cpp-dev, libleveldb-dev, librocksdb-dev, libsqlite3-dev, libzstd-dev")
  include(CPack)
endif()
