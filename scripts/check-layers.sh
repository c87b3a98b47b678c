#!/usr/bin/env bash
# Checks that the folders of src/ depend one way, and that CMake lists what they use of Abseil.
# docs/architecture.md says what each folder is for.

# shellcheck source=scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"
cd "$root"

# The folders and single headers of src/ that each folder may include, besides its own.
parts='base key text pages store order budget'
declare -A may_include=(
  [base]=''
  [key]='base'
  [text]='base key'
  [pages]='base'
  [store]='base key text pages'
  [order]='base key text pages store'
  [budget]='base key text pages store order'
  [engine]="$parts"
  [dispose]="$parts engine"
  [inspect]="$parts engine dispose"
  [write]="$parts engine dispose inspect"
  [read]="$parts engine dispose write"
  [load]="$parts engine dispose write read"
  [scope]="$parts engine dispose inspect write"
  [ports]="$parts engine dispose inspect write read scope"
  [weight]='base key text'
  [report]='base key text'
  [resource]='base key text ports/extension.h'
  [monitor]='base key text ports/extension.h'
  [adapters]='base key text ports/blocks.h'
  [disk]='base key text ports/tier.h'
  [chart]='base key text'
  [profiler]='base key text chart ports/sampling.h'
  [prometheus]='base key text ports/extension.h ports/tier.h profiler/outlook.h'
)

status=0
complain() {
  say "$@"
  status=1
}

check_file() {
  local file=$1 folder=$2 line include name header
  local allowed=" $folder ${may_include[$folder]} "
  while read -r line include; do
    name=${include:1:-1}
    # As the compiler does, look beside the file first. What is not in src/ is public or foreign.
    header=${file%/*}/$name
    [[ $include == \"* && -f $header ]] || header=src/$name
    [[ -f $header ]] || continue
    header=$(realpath --relative-to=src -- "$header")
    [[ $header == ../include/* || $allowed == *" ${header%%/*} "* || $allowed == *" $header "* ]] ||
      complain "$file:$line: $folder/ may not include $include"
  done < <(grep -n '' "$file" | sed -nE 's/^([0-9]+):\s*#\s*include\s*("[^"]+"|<[^>]+>).*/\1 \2/p')
}

for path in src/*; do
  folder=${path#src/}
  if [[ ! -d $path || ! -v may_include[$folder] ]]; then
    complain "$path: not a known folder. Give it a place in scripts/check-layers.sh."
    continue
  fi
  while read -r file; do
    check_file "$file" "$folder"
  done < <(find "$path" -type f | sort)
done

((status == 0)) || die "The folders of src/ must depend one way: see docs/architecture.md."

included=$(grep -rhoP '#include ["<]absl/\K[^.]+' include src |
  sed -E 's,^(base/config|strings/(cord|str_format))$,/&,; s,^base/.*,core_headers,
    s,^strings/.*,strings,; s,.*/,,' | sort -u)
listed=$(sed -n '/^set(magazine_absl_libraries/,/)/p' cmake/dependencies.cmake | tail -n +2 |
  grep -oE '\w+' | sort)
diff <(echo "$included") <(echo "$listed") >&2 ||
  die "cmake/dependencies.cmake must list the Abseil libraries in use (<), and no others (>)."
echo "The folders of src/ depend one way."
