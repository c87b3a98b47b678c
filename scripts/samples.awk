# Turns the ```cpp blocks of one Markdown page into C++ files named after `out`.
#
# A block with main() is a program of its own. The others go into one file: those opened with
# ```cpp file-scope at namespace scope, the rest in one function, each in a scope nested in the one
# before, so that a sample can use what the page has already declared.

function finish_block(    file) {
  if (block ~ /int main\(/) {
    file = out "-" start ".program.cc"
    printf "%s", block > file
    close(file)
    return
  }
  includes = includes block_includes
  if (file_scope) {
    definitions = definitions block_without_includes
  } else {
    statements = statements "{\n" block_without_includes
    closers = closers "}"
  }
}

!inside && /^ *```(cpp|c\+\+)( |$)/ {
  inside = 1
  start = FNR
  file_scope = /file-scope/
  block = block_without_includes = "#line " (FNR + 1) " \"" FILENAME "\"\n"
  block_includes = ""
  next
}

inside && /^ *```/ {
  inside = 0
  finish_block()
  next
}

inside {
  block = block $0 "\n"
  if (/^ *#include/) block_includes = block_includes "#line " FNR " \"" FILENAME "\"\n" $0 "\n"
  block_without_includes = block_without_includes (/^ *#include/ ? "" : $0) "\n"
}

END {
  if (inside) {
    print FILENAME ":" start ": this block is never closed" > "/dev/stderr"
    exit 1
  }
  if (definitions statements != "") {
    printf "%s%sabsl::Status samples() {\n%s%s\nreturn {};\n}\n",
      includes, definitions, statements, closers > (out ".fragments.cc")
  }
}
