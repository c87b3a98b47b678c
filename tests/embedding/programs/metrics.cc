#include <magazine/pool.h>
#include <magazine/prometheus.h>
#include <prometheus/text_serializer.h>

#include <string>

#include "check.h"

int main() {
  magazine::Pool pool;
  auto pages = pool.cache<int>("pages");
  pages.put("home", 1);
  pages.hold("home");

  const magazine::PrometheusCollector collector(pool);
  const std::string text = prometheus::TextSerializer().Serialize(collector.Collect());
  check(text.find("magazine_hits_total{cache=\"pages\"} 1") != std::string::npos);
}
