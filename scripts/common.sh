# shellcheck shell=bash disable=SC2034
# What ./run, .ci/run and the other scripts share. Source it first.

set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
builds=${MAGAZINE_BUILD_DIR:-$root/build}
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(getconf _NPROCESSORS_ONLN)}

core_packages=(g++ cmake ninja-build libabsl-dev nlohmann-json3-dev)
malloc_packages=(libjemalloc2 libmimalloc2.0 libtcmalloc-minimal4)
disk_packages=(libxxhash-dev libzstd-dev)
# Not redis-server, which adds only a link to a program of redis-tools and starts it as a service.
test_packages=(libgtest-dev libgmock-dev gzip xz-utils zstd libsqlite3-dev librocksdb-dev
  libleveldb-dev libasio-dev libhiredis-dev redis-tools "${malloc_packages[@]}" "${disk_packages[@]}")
server_packages=(pkg-config prometheus-cpp-dev libcpp-httplib-dev libhiredis-dev libsqlite3-dev
  "${disk_packages[@]}")
bench_packages=(libbenchmark-dev librocksdb-dev libleveldb-dev libtbb-dev libsqlite3-dev
  "${malloc_packages[@]}" "${disk_packages[@]}" valgrind)
# The other standard library and the other allocators, whose layouts owned_bytes() must know.
layout_packages=(libc++-19-dev libc++abi-19-dev "${malloc_packages[@]}")
sanitizer_packages=(clang-19 libclang-rt-19-dev llvm-19)

say() { printf '%s\n' "$*" >&2; }

die() {
  say "$@"
  exit 1
}

# shellcheck source=scripts/packages.sh
source "$root/scripts/packages.sh"

# Runs a command and shows its output only if it fails.
quietly() {
  local output
  output=$("$@" </dev/null 2>&1) || die "$output"
}

# Gives the script a folder, $scratch, that goes when the script ends.
make_scratch() {
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
}

# build PRESET [-DOPTION=VALUE...] TARGET...
# Brings the targets up to date in $builds/PRESET, with nothing on standard output.
build() (
  local preset=$1 folder=$builds/$1 options=()
  shift
  while [[ $1 == -D* ]]; do
    options+=("$1")
    shift
  done
  [[ -z ${MAGAZINE_WERROR:-} ]] || options+=("-DCMAKE_COMPILE_WARNING_AS_ERROR=$MAGAZINE_WERROR")

  mkdir -p "$folder" || die "Set MAGAZINE_BUILD_DIR to a folder that you can write to."
  # Two commands started together take turns.
  exec 9>"$folder/run.lock"
  if has_command flock; then flock 9; fi
  # CMake refuses a build folder that was made for another place, as after moving the checkout.
  if ! grep -qsxF "CMAKE_HOME_DIRECTORY:INTERNAL=$root" "$folder/CMakeCache.txt"; then
    rm -f "$folder/CMakeCache.txt"
  fi

  cd "$root"
  quietly cmake --preset "$preset" -B "$folder" "${options[@]}"
  cmake --build "$folder" --parallel "$jobs" --target "$@" </dev/null 2>&1 |
    { grep --line-buffered -vE 'Re-checking globbed|^ninja: no work to do' || true; } >&2
)

# release [-DOPTION=VALUE...] TARGET...: the same, leaving out what needs more packages.
release() { build release -DMAGAZINE_BUILD_TESTS=OFF -DMAGAZINE_BUILD_BENCH=OFF "$@"; }

# count_instructions [ARGUMENT...]: builds nothing but that benchmark, and runs it.
count_instructions() {
  release -DMAGAZINE_BUILD_BENCH=ON magazine_instructions
  "$builds/release/bin/magazine_instructions" "$@"
}

# Runs a program built with a sanitizer. Their runtimes need the address space laid out as they
# expect, which kernels with 32 bits of mmap entropy break; a container may forbid the remedy.
sanitized() {
  local fixed_layout=(setarch "$(uname -m)" --addr-no-randomize)
  "${fixed_layout[@]}" true 2>/dev/null || fixed_layout=()
  UBSAN_OPTIONS=print_stacktrace=1:${UBSAN_OPTIONS:-} "${fixed_layout[@]}" "$@"
}

# run_tests PRESET [CTEST OPTION...]
run_tests() {
  ctest --test-dir "$builds/$1" --parallel "$jobs" --progress --output-on-failure \
    --no-tests=error "${@:2}"
}

# run_sanitized_tests PRESET [PATTERN:...]: runs the tests, except for those that match.
# In a few shards, since a sanitizer takes as long to start a process as most tests take to run.
run_sanitized_tests() {
  local program shards=$((4 * jobs))
  for program in "$builds/$1"/bin/magazine_{,shipped_}tests; do
    # shellcheck disable=SC2016
    seq 0 $((shards - 1)) | GTEST_TOTAL_SHARDS=$shards sanitized xargs -P "$jobs" -I % bash -c '
      output=$(GTEST_SHARD_INDEX=% timeout 1500 "$@" </dev/null 2>&1) || { echo "$output"; exit 1; }
      grep -E "^\[  PASSED  \] [1-9]" <<<"$output"' - "$program" --gtest_filter="-${2:-}"
  done
}

# fuzz SECONDS: runs each fuzzer for that long.
fuzz() {
  local seed=${MAGAZINE_SEED:-$((RANDOM * 32768 + RANDOM + 1))} findings=$builds/asan/findings source
  build asan magazine_fuzzers
  for source in "$root"/tests/fuzz/*_fuzzer.cc; do
    local stem=${source%.cc}
    local name=${stem##*/}
    local corpus=$builds/asan/corpus/$name
    local arguments=(-max_total_time="$1" -seed="$seed" -artifact_prefix="$findings/$name-" "$corpus")
    [[ ! -d $stem.seeds ]] || arguments+=("$stem.seeds")
    [[ ! -f $stem.dict ]] || arguments+=(-dict="$stem.dict")
    # An empty corpus each time, so that the seed alone repeats a run.
    rm -rf "$corpus"
    mkdir -p "$corpus" "$findings"
    say "Fuzzing $name for $1 s with MAGAZINE_SEED=$seed"
    if ! sanitized "$builds/asan/bin/$name" "${arguments[@]}" 2>"$corpus.log"; then
      die "$(tail -n 100 "$corpus.log")"
    fi
    tail -n 1 "$corpus.log"
  done
}
