# shellcheck shell=bash
# Installs what a command needs, by Debian package name. Sourced by scripts/common.sh.

has_command() { command -v "$1" >/dev/null; }

has_header() {
  printf '#if !__has_include(<%s>)\n#error\n#endif\n' "$1" |
    "${CXX:-c++}" -E -x c++ - >/dev/null 2>&1
}

# The compiler answers with the bare name if it finds no such file.
has_library() { [[ $("${CXX:-c++}" -print-file-name="$1" 2>/dev/null) == */* ]]; }

# Looks for the thing itself, not the package, so that one installed any other way counts.
is_present() {
  case $1 in
    g++) has_command "${CXX:-c++}" ;;
    ninja-build) has_command ninja ;;
    xz-utils) has_command xz ;;
    clang-14 | clang-19) has_command "clang++-${1#*-}" ;;
    llvm-19) has_command llvm-symbolizer-19 ;;
    libclang-rt-19-dev) CXX=clang++-19 has_header sanitizer/tsan_interface.h ;;
    libabsl-dev) has_header absl/status/statusor.h ;;
    nlohmann-json3-dev) has_header nlohmann/json.hpp ;;
    libgtest-dev) has_header gtest/gtest.h ;;
    libgmock-dev) has_header gmock/gmock.h ;;
    libbenchmark-dev) has_header benchmark/benchmark.h ;;
    librocksdb-dev) has_header rocksdb/cache.h ;;
    libleveldb-dev) has_header leveldb/cache.h ;;
    libtbb-dev) has_header tbb/concurrent_lru_cache.h ;;
    prometheus-cpp-dev) has_header prometheus/collectable.h ;;
    libcpp-httplib-dev) has_header httplib.h ;;
    libsqlite3-dev) has_header sqlite3.h ;;
    libxxhash-dev) has_header xxhash.h ;;
    libzstd-dev) has_header zstd.h ;;
    libasio-dev) has_header asio.hpp ;;
    libhiredis-dev) has_header hiredis/hiredis.h ;;
    libjemalloc2) has_library libjemalloc.so.2 ;;
    libmimalloc2.0) has_library libmimalloc.so.2 ;;
    libtcmalloc-minimal4) has_library libtcmalloc_minimal.so.4 ;;
    libc++-19-dev) has_library libc++.so ;;
    libc++abi-19-dev) has_library libc++abi.so ;;
    redis-tools) has_command redis-server || has_command redis-check-rdb ;;
    *) has_command "$1" ;;
  esac
}

apt_get() {
  local as_root=()
  if ((EUID != 0)); then
    has_command sudo || return 1
    as_root=(sudo)
  fi
  # Standard input and output belong to the command that is being set up.
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get -qq -o DPkg::Lock::Timeout=120 "$@" </dev/null >&2
}

# Installs those of the packages that are missing. Says what to install, and fails, if it cannot.
install_packages() {
  local package missing=()
  for package; do
    [[ " ${missing[*]} " == *" $package "* ]] || is_present "$package" || missing+=("$package")
  done
  ((${#missing[@]})) || return 0

  if has_command apt-get; then
    say "Installing ${missing[*]}"
    # One broken source fails the update, yet the others may have all that is needed.
    apt_get update || true
    apt_get install --yes --no-install-recommends "${missing[@]}" && return 0
  fi
  say "Cannot install packages here. Install these Debian packages, or their equivalents:"
  say "  sudo apt-get install ${missing[*]}"
  return 1
}

need() { install_packages "$@" || exit 1; }
