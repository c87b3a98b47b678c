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
# Compiler warnings are left to the real builds: in a batch, -Wshadow would see across files.
flags+=(-std=c++20 -w -ferror-limit=0)
for folder in include src tests tools examples bench .; do flags+=("-I$root/$folder"); done

files_matching() { grep -E "$1" "$scratch/files" || true; }

# Writes batches of the given sources to $scratch. Entry points are numbered apart, and sources whose
# private names clash with an earlier one's move on to another batch.
batch() {
  (($#)) || return 0
  local unit errors source number=0 fitting=() clashing=()
  unit=$(mktemp "$scratch/batch-XXXXXX.cc")
  for source; do
    ((++number))
    printf '#define %s %s_%d\n' main main "$number" \
      LLVMFuzzerTestOneInput LLVMFuzzerTestOneInput "$number"
    printf '#include "%s"  // NOLINT(bugprone-suspicious-include)\n' "$root/$source"
  done >"$unit"
  if (($# == 1)) || errors=$(clang++-19 -fsyntax-only "${flags[@]}" "$unit" 2>&1); then return; fi

  rm "$unit"
  for source; do
    if grep -qE "/$source:[0-9:]+ (fatal )?error" <<<"$errors"; then
      clashing+=("$source")
    else
      fitting+=("$source")
    fi
  done
  if ((${#fitting[@]} == 0 || ${#clashing[@]} == 0)); then
    fitting=("${@:1:$#/2}")
    clashing=("${@:$#/2+1}")
  fi
  batch "${fitting[@]}"
  batch "${clashing[@]}"
}

batch_matching() {
  local pattern sources
  for pattern; do
    mapfile -t sources < <(files_matching "$pattern")
    batch "${sources[@]}"
  done
}

status=0
files_matching '\.(h|cc)$' | xargs -r -d '\n' clang-format-19 --dry-run --Werror || status=1
files_matching '(^|/)run$|\.sh$' | xargs -r -d '\n' shellcheck --external-sources || status=1

batch_matching '^(src|tools)/.*\.cc$' '^(examples|bench)/.*\.cc$' '^tests/[a-f].*\.cc$' &
first_half=$!
batch_matching '^tests/[^a-f].*\.cc$'
wait "$first_half"
# The largest first, so that the last to finish is short.
find "$scratch" -name 'batch-*.cc' -printf '%s %p\n' | sort -rn | cut -d ' ' -f 2- |
  xargs -r -d '\n' -P "$jobs" -I '{}' \
    clang-tidy-19 --quiet --config-file=.clang-tidy '{}' -- "${flags[@]}" || status=1

((status == 0)) || die "Lint failed. To mend the format: clang-format-19 -i FILE"
echo "Lint passed on $(files_matching '\.(h|cc|sh)$|(^|/)run$' | wc -l) files."
