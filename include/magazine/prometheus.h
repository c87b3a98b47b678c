// The statistics of a pool or cache, for prometheus-cpp. Link magazine::prometheus.
//
//   auto collector = std::make_shared<magazine::PrometheusCollector>(pool);
//   exposer.RegisterCollectable(collector);  // Keep `collector`: the exposer does not own it.
//
//   magazine_hits_total{cache="pages/thumbs"} 1042
//   magazine_removals_total{cache="pages/thumbs",cause="evicted"} 17
//
// Unlike in Stats, a figure covers only the cache's own entries, so that sum() counts nothing
// twice. The magazine_subtree_* gauges, which go with limits, are the exception.
// docs/api.md lists the metrics. In a label, a byte that is not UTF-8 is written \xNN.

#pragma once

#include "magazine/internal/abi.h"

#include <prometheus/collectable.h>
#include <prometheus/metric_family.h>

#include <memory>
#include <string_view>
#include <vector>

#include "magazine/scope.h"

namespace magazine {

class PrometheusCollector final : public ::prometheus::Collectable {
 public:
  // `scope` may be moved or destroyed afterwards. Each metric's name starts with `prefix`, so
  // collectors on one endpoint need different ones. Throws std::invalid_argument unless it is
  // letters, digits and underscores, with no digit first.
  explicit PrometheusCollector(const Scope& scope, std::string_view prefix = "magazine");
  ~PrometheusCollector() override;

  PrometheusCollector(const PrometheusCollector&) = delete;
  PrometheusCollector& operator=(const PrometheusCollector&) = delete;

  // May be called from any thread, while caches come and go.
  std::vector<::prometheus::MetricFamily> Collect() const override;

 private:
  struct State;
  const std::unique_ptr<State> state_;
};

}  // namespace magazine
