#!/usr/bin/env bash
# check-samples.sh [PAGE.md...]: compiles the C++ samples in these pages, or in all the docs.
# scripts/samples.awk says how a page becomes C++, and tests/samples/prelude.h what it may assume.

# shellcheck source=scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

need "${core_packages[@]}" "${test_packages[@]}" "${server_packages[@]}" clang-19
make_scratch
shopt -s nullglob

(($#)) || set -- "$root"/*.md "$root"/docs/*.md
count=0
for page; do
  awk -v out="$scratch/$((++count))" -f "$root/scripts/samples.awk" "$page"
done
programs=("$scratch"/*.program.cc)
fragments=("$scratch"/*.fragments.cc)
((${#programs[@]} + ${#fragments[@]})) || die "No \`\`\`cpp block in: $*"

compile=(clang++-19 -std=c++20 "-I$root/include" -Wall -Wextra -Werror
  -Wno-unused-variable -Wno-unused-but-set-variable -Wno-unused-parameter)
for header in "$root/tests/samples/prelude.h" "$root"/include/magazine/*.h; do
  printf '#include "%s"\n' "$header"
done >"$scratch/all.h"
"${compile[@]}" -x c++-header -fpch-instantiate-templates "$scratch/all.h" -o "$scratch/all.pch"

status=0
for program in "${programs[@]}"; do
  "${compile[@]}" -fsyntax-only "$program" || status=1
done
for fragment in "${fragments[@]}"; do
  "${compile[@]}" -fsyntax-only -include-pch "$scratch/all.pch" "$fragment" || status=1
done
((status == 0)) || die "Some samples do not compile."
echo "The samples compile: ${#programs[@]} whole programs, and the rest of ${#fragments[@]} pages."
