#include "base/wait_graph.h"

#include <link.h>
#include <sys/mman.h>

#include <array>
#include <atomic>
#include <bit>
#include <cstring>
#include <mutex>
#include <new>
#include <utility>

#include "magazine/internal/tsan.h"

namespace magazine::internal {

struct WaitGraph {
  Wait*& bucket_of(uint32_t waiter) { return buckets[waiter % buckets.size()]; }

  const Wait* wait_of(uint32_t waiter) {
    const Wait* wait = bucket_of(waiter);
    while (wait != nullptr && wait->waiter_ != waiter) wait = wait->next_in_graph_;
    return wait;
  }

  bool try_add(Wait& added) {
    const std::lock_guard lock(mutex);
    for (const Wait* wait = &added; wait != nullptr; wait = wait_of(wait->owner_)) {
      if (wait->owner_ == added.waiter_) return false;
    }
    added.next_in_graph_ = std::exchange(bucket_of(added.waiter_), &added);
    return true;
  }

  void remove(const Wait& removed) {
    const std::lock_guard lock(mutex);
    Wait** link = &bucket_of(removed.waiter_);
    while (*link != &removed) link = &(*link)->next_in_graph_;
    *link = removed.next_in_graph_;
  }

  std::mutex mutex;
  std::array<Wait*, 499> buckets{};
};

// Symbols cannot join the copies: a program may hide them, or load a plug-in in a scope of its own.
// So each copy has an ELF note that says where its pointer to the graph is. The note's type is the
// version of the layouts above.
extern "C" {
[[gnu::visibility("hidden"), gnu::used]] constinit std::atomic<WaitGraph*> magazine_wait_graph{};
}

asm(R"(.pushsection .note.magazine, "a", %note
       .balign 4
       .long 9, 4, 1
       .asciz "magazine"
       .balign 4
       .long magazine_wait_graph - .
       .popsection)");

namespace {

struct GraphNote {
  ElfW(Nhdr) header {.n_namesz = 9, .n_descsz = 4, .n_type = 1 };
  char name[12] = "magazine";
};

// Sets `*found` if this binary has a copy that knows the graph.
int find_graph_in(dl_phdr_info* binary, size_t /*size*/, void* found) {
  static constexpr GraphNote kWanted;
  for (size_t i = 0; i < binary->dlpi_phnum; ++i) {
    const ElfW(Phdr)& segment = binary->dlpi_phdr[i];
    if (segment.p_type != PT_NOTE) continue;
    const auto* notes = std::bit_cast<const char*>(binary->dlpi_addr + segment.p_vaddr);
    const void* note = memmem(notes, segment.p_memsz, &kWanted, sizeof kWanted);
    if (note == nullptr) continue;
    const char* field = static_cast<const char*>(note) + sizeof kWanted;
    int32_t offset = 0;
    std::memcpy(&offset, field, sizeof offset);
    const auto* pointer =
        std::bit_cast<const std::atomic<WaitGraph*>*>(std::bit_cast<intptr_t>(field) + offset);
    WaitGraph* graph = *static_cast<WaitGraph**>(found) = pointer->load();
    if (graph != nullptr) return 1;
  }
  return 0;
}

// It runs inside dl_iterate_phdr(), whose lock keeps two copies from each making a graph. The
// memory is mapped and never freed, since the copy that made it may be unloaded first.
int find_or_make_graph(dl_phdr_info* /*binary*/, size_t /*size*/, void* /*unused*/) {
  WaitGraph* graph = magazine_wait_graph;
  if (graph == nullptr) dl_iterate_phdr(find_graph_in, static_cast<void*>(&graph));
  if (graph == nullptr) {
    void* memory = mmap(nullptr, sizeof(WaitGraph), PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) return 1;
    graph = ::new (memory) WaitGraph;
    tsan_release(&graph->buckets);
  }
  magazine_wait_graph = graph;
  return 1;
}

}  // namespace

void Task::finish() noexcept {
  while (waits_ != nullptr) waits_->end();
}

bool Wait::try_begin(Task& task) noexcept {
  waiter_ = system_thread_id();
  owner_ = task.owner_;
  if (owner_ == waiter_) return false;
  if (magazine_wait_graph == nullptr) dl_iterate_phdr(find_or_make_graph, nullptr);
  WaitGraph* graph = magazine_wait_graph;
  if (graph == nullptr) return true;  // With no memory for it, a cycle ends by its timeouts.
  tsan_acquire(&graph->buckets);
  if (!graph->try_add(*this)) return false;

  graph_ = graph;
  link_for_task_ = &task.waits_;
  next_for_task_ = std::exchange(task.waits_, this);
  if (next_for_task_ != nullptr) next_for_task_->link_for_task_ = &next_for_task_;
  return true;
}

void Wait::end() noexcept {
  if (graph_ == nullptr) return;
  std::exchange(graph_, nullptr)->remove(*this);
  *link_for_task_ = next_for_task_;
  if (next_for_task_ != nullptr) next_for_task_->link_for_task_ = link_for_task_;
}

}  // namespace magazine::internal
