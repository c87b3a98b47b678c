#!/usr/bin/env bash
# lint.sh [FILE...]: clang-format, clang-tidy and shellcheck, on these files or on all.
#
# clang-tidy spends ten seconds on the system headers of every source file it is given. So sources
# are checked in batches, each one translation unit that includes many of them.

# shellcheck source=scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

need "${core_packages[@]}" "${test_packages[@]}" "${server_packages[@]}" "${bench_packages[@]}" \
  clang-19 libclang-rt-19-dev clang-format-19 clang-tidy-19 shellcheck
make_scratch

if (($#)); then
  realpath --canonicalize-existing --relative-to="$root" -- "$@"
else
  (cd "$root" && find run .ci/run scripts include src tests tools examples bench -type f | sort)
fi >"$scratch/files"
cd "$root"

# A batch spans targets, so it gets the macros of them all. What a string macro holds is no matter.
quietly cmake --preset lint -B "$scratch/build"
mapfile -t flags < <(grep -oE ' -D[A-Z][^ ]*' "$scratch/build/compile_commands.json" |
  sed -E 's/^ //; s/=\\.*/=""/' | sort -u)
# So clang's warnings reach the programs that only g++ builds. -Wshadow would see across files,
# and a main() that is renamed below would need a return.
flags+=(-std=c++20 -Wall -Wextra -Wconversion -Wthread-safety -Wno-return-type -ferror-limit=0)
for folder in include src tests tools examples bench .; do flags+=("-I$root/$folder"); done

files_matching() { grep -E "$1" "$scratch/files" || true; }

# Checks the sources as one batch. Entry points are numbered apart, and sources whose private names
# clash with an earlier one's move on to another batch.
tidy() {
  (($#)) || return 0
  local unit findings source entry number=0 status=0 fitting=() clashing=()
  unit=$(mktemp "$scratch/batch-XXXXXX.cc")
  for source; do
    ((++number))
    for entry in main LLVMFuzzerTestOneInput; do
      printf '#undef %s\n#define %s %s_%d\n' "$entry" "$entry" "$entry" "$number"
    done
    printf '#include "%s"  // NOLINT(bugprone-suspicious-include)\n' "$root/$source"
  done >"$unit"
  if findings=$(clang-tidy-19 --quiet --config-file=.clang-tidy "$unit" -- "${flags[@]}" 2>&1); then
    return 0
  fi
  if (($# == 1)) || [[ $findings != *clang-diagnostic-error* ]]; then
    say "$findings"
    return 1
  fi

  for source; do
    if grep -qE "/$source:[0-9:]+ error.*clang-diagnostic-error" <<<"$findings"; then
      clashing+=("$source")
    else
      fitting+=("$source")
    fi
  done
  if ((${#fitting[@]} == 0 || ${#clashing[@]} == 0)); then
    fitting=("${@:1:$#/2}")
    clashing=("${@:$#/2+1}")
  fi
  say "These are checked apart, which is slower: ${clashing[*]}"
  tidy "${fitting[@]}" || status=1
  tidy "${clashing[@]}" || status=1
  return "$status"
}

tidy_matching() {
  local pattern sources status=0
  for pattern; do
    mapfile -t sources < <(files_matching "$pattern")
    tidy "${sources[@]}" || status=1
  done
  return "$status"
}

status=0
files_matching '\.(h|cc)$' | xargs -r -d '\n' clang-format-19 --dry-run --Werror || status=1
files_matching '(^|/)run$|\.sh$' | xargs -r -d '\n' shellcheck --external-sources || status=1

tidy_matching '^tests/[a-f].*\.cc$' '^(examples|bench)/.*\.cc$' &
first_half=$!
tidy_matching '^tests/[^a-f].*\.cc$' '^(src|tools)/.*\.cc$' || status=1
wait "$first_half" || status=1

((status == 0)) || die "Lint failed. To mend the format: clang-format-19 -i FILE"
echo "Lint passed on $(files_matching '\.(h|cc|sh)$|(^|/)run$' | wc -l) files."
