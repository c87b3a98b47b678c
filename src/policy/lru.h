#pragma once

#include "policy/policy.h"

namespace magazine::internal {

class LruPolicy final : public EvictionPolicy {
 public:
  explicit LruPolicy(Queues& queues) : queues_(queues) {}

  void admit(Node& node) noexcept override { queues_.append(0, node); }

  void touch(std::span<Node* const> nodes) noexcept override {
    for (Node* node : nodes) queues_.renew(*node);
  }

  void forget(const Node& /*node*/, Cause /*cause*/, uint64_t /*rivals*/) noexcept override {}

 private:
  Queues& queues_;
};

}  // namespace magazine::internal
