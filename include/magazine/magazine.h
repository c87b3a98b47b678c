// The whole core, with nlohmann/json.hpp so that JSON keys and reports are ready to use.
// "magazine/pool.h" leaves out that slow header, the monitor and the profiler.

#pragma once

#include "magazine/internal/abi.h"

#include <nlohmann/json.hpp>

#include "magazine/audit.h"
#include "magazine/bytes.h"
#include "magazine/cache.h"
#include "magazine/charge.h"
#include "magazine/duration.h"
#include "magazine/entry.h"
#include "magazine/evictable.h"
#include "magazine/item.h"
#include "magazine/key.h"
#include "magazine/memory_monitor.h"
#include "magazine/options.h"
#include "magazine/owned_bytes.h"
#include "magazine/pool.h"
#include "magazine/profiler.h"
#include "magazine/promise.h"
#include "magazine/scope.h"
#include "magazine/stats.h"
