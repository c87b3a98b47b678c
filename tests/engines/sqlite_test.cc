#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <array>
#include <functional>
#include <memory>
#include <optional>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/substitute.h"
#include "engines/sqlite_fixture.h"
#include "engines/workbench.h"
#include "support/allocations.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

using testing::HasSubstr;

constexpr const char* kCheckT = "SELECT count(*), sum(body + 0) FROM t; PRAGMA integrity_check";

TEST(Sqlite, IsInstalledOnlyBeforeSqliteIsInitialised) {
  Pool pool;
  {
    const InstalledPageCache installed(pool);
    EXPECT_TRUE(absl::IsFailedPrecondition(install_sqlite_page_cache(pool, "sqlite")));
    EXPECT_TRUE(absl::IsFailedPrecondition(install_sqlite_page_cache(pool, "other")));
    EXPECT_EQ(pool.stats().children.size(), 1);
  }
  SqliteConnection db(":memory:");
  EXPECT_EQ(db.run(make_table("t", 10) + kCheckT), "10 55 ok ");
  EXPECT_TRUE(pool.stats().children.empty()) << "after a shutdown SQLite has its own cache again";
}

TEST(Sqlite, KeepsPagesWithinTheLimitAndGivesThemBack) {
  Pool pool({.max_bytes = 1 << 20});
  const InstalledPageCache installed(pool);
  const DatabaseFolder folder;
  {
    SqliteConnection db(folder / "db");
    EXPECT_EQ(db.run(make_table("t", 4000) + kCheckT), "4000 8002000 ok ");
    const Stats row = pool.stats().children.at(0);
    EXPECT_EQ(row.name, "sqlite");
    EXPECT_LE(row.heft, 1 << 20);
    EXPECT_GT(row.count * 4096, 800 << 10);
    EXPECT_GT(row.hits, 0);
    EXPECT_GT(row.evictions, 0);
    sqlite3_db_release_memory(db.get());
    EXPECT_EQ(pool.count(), 0);
    db.run(kCheckT);
  }
  EXPECT_EQ(pool.heft(), 0);
}

TEST(Sqlite, NothingDoneToThePoolLosesATransaction) {
  using Blow = std::function<void(std::optional<Pool>&)>;
  const std::vector<Blow> blows = {
      [](auto& pool) { pool->clear(); },
      [](auto& pool) { pool->erase_if([](const EntryView& /*view*/) { return true; }); },
      [](auto& pool) { pool->close(); },
      [](auto& pool) { pool->set_max_heft(0); },
      [](auto& pool) { pool->set_max_count(0); },
      [](auto& pool) { pool.reset(); },
  };
  for (const Blow& blow : blows) {
    const DatabaseFolder folder;
    std::optional<Pool> pool(std::in_place, PoolOptions{.max_bytes = 8 << 20});
    const InstalledPageCache installed(*pool);
    SqliteConnection file(folder / "db");
    SqliteConnection memory(":memory:");
    for (SqliteConnection* db : {&file, &memory}) db->run("BEGIN;" + make_table("t", 300));
    blow(pool);
    for (SqliteConnection* db : {&file, &memory}) {
      EXPECT_EQ(db->run(insert_rows("t", 300) + "COMMIT;" + kCheckT), "600 90300 ok ");
    }
    EXPECT_EQ(SqliteConnection(folder / "db").run(kCheckT), "600 90300 ok ");
  }
}

TEST(Sqlite, ATransactionLargerThanThePoolSpills) {
  Pool pool({.max_bytes = 512 << 10});
  const InstalledPageCache installed(pool);
  const DatabaseFolder folder;
  for (const std::string mode : {"DELETE", "WAL"}) {
    SqliteConnection db(folder / mode);
    db.run("PRAGMA journal_mode = " + mode + "; BEGIN;" + make_table("t", 4000));
    EXPECT_LE(pool.heft(), 512 << 10);
    EXPECT_LE(pool.stats().held_heft, 300 << 10);
    EXPECT_EQ(db.run(std::string("COMMIT;") + kCheckT), "4000 8002000 ok ");
  }
}

TEST(Sqlite, ATemporaryTableSurvivesARollbackAndThenAnEmptyCommit) {
  constexpr uint64_t kLimit = 16 << 20;
  Pool pool({.max_bytes = kLimit});
  const InstalledPageCache installed(pool);
  SqliteConnection db("");
  db.run(make_table("t", 3000));
  pool.set_max_heft(0);
  db.run("BEGIN;" + insert_rows("t", 100) + "ROLLBACK; DELETE FROM t WHERE 0");
  pool.clear();
  EXPECT_EQ(db.run("SELECT count(*) FROM t; PRAGMA integrity_check"), "3000 ok ");
  db.run("UPDATE t SET body = body || 'x';" + insert_rows("t", 3000));
  EXPECT_EQ(db.run("SELECT count(*) FROM t; PRAGMA integrity_check"), "6000 ok ");
}

// Its 800 rows are committed but not written, when a commit that changes nothing has SQLite take
// them for written.
void expect_no_loss_at_an_empty_commit(SqliteConnection& db, Pool& pool) {
  db.run("DELETE FROM t WHERE 0");
  auto sibling = pool.cache<int>();
  for (int key = 0; key < 100; ++key) sibling.put(key, key, 100'000);
  EXPECT_EQ(db.run(kCheckT), "800 320400 ok ");
  pool.clear();
  EXPECT_EQ(db.run(kCheckT), "800 320400 ok ");
}

TEST(Sqlite, ATemporaryTableSurvivesAnEmptyCommitAtEveryPageSize) {
  for (int page_size = 512; page_size <= 65536; page_size *= 2) {
    SCOPED_TRACE(page_size);
    Pool pool({.max_bytes = 4 << 20});
    const InstalledPageCache installed(pool);
    SqliteConnection db(":memory:");
    db.run(absl::StrCat("PRAGMA page_size = ", page_size));
    db.run("CREATE TEMP TABLE t(id INTEGER PRIMARY KEY, body);" + insert_rows("t", 800, 1000));
    db.run("BEGIN;" + insert_rows("t", 1500, 1000) + "ROLLBACK");
    expect_no_loss_at_an_empty_commit(db, pool);
  }
}

TEST(Sqlite, ATemporaryTableSurvivesAnEmptyCommitAfterAFlush) {
  for (const char* unwritten :
       {"UPDATE t SET body = printf('%01000d', 0); ROLLBACK",
        "SAVEPOINT s; UPDATE t SET body = printf('%01000d', 0); ROLLBACK TO s; ROLLBACK",
        "UPDATE t SET body = id WHERE id < 100; COMMIT; PRAGMA temp.cache_size = 10"}) {
    SCOPED_TRACE(unwritten);
    Pool pool({.max_bytes = 4 << 20});
    const InstalledPageCache installed(pool);
    SqliteConnection db(":memory:");
    db.run("BEGIN;" + make_table("temp.t", 1) + "DELETE FROM t;" + insert_rows("t", 800, 1000));
    EXPECT_EQ(sqlite3_db_cacheflush(db.get()), SQLITE_OK);
    db.run(absl::StrCat("COMMIT; BEGIN;", unwritten));
    expect_no_loss_at_an_empty_commit(db, pool);
  }
}

TEST(Sqlite, PagesThatAQueryIsReadingSurviveAnEmptyCommit) {
  Pool pool({.max_bytes = 4 << 20});
  const InstalledPageCache installed(pool);
  SqliteConnection db("");
  db.run("BEGIN;" + make_table("t", 1));
  EXPECT_EQ(sqlite3_db_cacheflush(db.get()), SQLITE_OK);
  db.run("DELETE FROM t;" + insert_rows("t", 800) + "COMMIT; PRAGMA cache_size = 10");
  {
    SqliteQuery query(db, "SELECT id FROM t");
    EXPECT_EQ(query.next(), "1");
    db.run("DELETE FROM t WHERE 0");
  }
  expect_no_loss_at_an_empty_commit(db, pool);
}

// The test plays the pager, since SQL cannot choose how a spill ends.
TEST(Sqlite, APageThatMayBeUnwrittenIsGivenUpOnlyToASpillThatWroteIt) {
  Pool pool({.max_bytes = 4 << 20});
  sqlite3_shutdown();
  ASSERT_TRUE(install_sqlite_page_cache(pool, "sqlite").ok());
  sqlite3_pcache_methods2 methods{};
  sqlite3_config(SQLITE_CONFIG_GETPCACHE2, &methods);
  sqlite3_initialize();
  sqlite3_pcache* cache = methods.xCreate(4096, 128, 1);
  const auto fetch = [&](unsigned page, int create) { return methods.xFetch(cache, page, create); };
  const auto unpin = [&](sqlite3_pcache_page* page) { methods.xUnpin(cache, page, 0); };
  const absl::Cleanup closer = [&] {
    methods.xDestroy(cache);
    sqlite3_shutdown();
  };
  methods.xCachesize(cache, 10);

  std::vector<sqlite3_pcache_page*> pages;
  for (unsigned number = 2; number < 22; ++number) pages.push_back(fetch(number, 1));
  pool.set_max_heft(0);
  ASSERT_EQ(fetch(30, 1), nullptr);
  unpin(fetch(30, 2));
  methods.xTruncate(cache, 40);  // A rollback leaves them dirty.
  for (sqlite3_pcache_page* page : pages) unpin(page);
  methods.xTruncate(cache, 40);  // An empty commit has cleaned them.
  EXPECT_EQ(pool.stats().held_count, 20U);

  // The spill fails, and the statement lets go of what it was reading.
  ASSERT_EQ(fetch(2, 1), pages[0]);
  ASSERT_EQ(fetch(30, 1), nullptr);
  unpin(pages[0]);
  ASSERT_EQ(fetch(2, 1), pages[0]);
  ASSERT_EQ(fetch(3, 1), pages[1]);
  ASSERT_EQ(fetch(30, 1), nullptr);
  unpin(pages[0]);
  unpin(pages[1]);
  unpin(fetch(30, 2));
  EXPECT_EQ(pool.stats().held_count, 20U);

  // It finds nothing to write.
  ASSERT_EQ(fetch(2, 1), pages[0]);
  ASSERT_EQ(fetch(30, 1), nullptr);
  unpin(fetch(30, 2));
  unpin(pages[0]);
  EXPECT_EQ(pool.stats().held_count, 20U);

  // It writes the page.
  ASSERT_EQ(fetch(2, 1), pages[0]);
  ASSERT_EQ(fetch(30, 1), nullptr);
  unpin(pages[0]);
  unpin(fetch(30, 2));
  EXPECT_EQ(pool.stats().held_count, 19U);
}

TEST(Sqlite, SpillsWhenOthersHoldThePool) {
  Pool pool({.max_bytes = 4 << 20});
  const InstalledPageCache installed(pool);
  auto others = pool.cache<int>();
  const Entry<int> held = others.put("large", 0, (4 << 20) - (200 << 10));
  const DatabaseFolder folder;
  SqliteConnection db(folder / "db");
  db.run("BEGIN;" + make_table("t", 2000));
  EXPECT_LE(pool.heft(), (4 << 20) + (16 << 10));
  EXPECT_EQ(db.run(std::string("COMMIT;") + kCheckT), "2000 2001000 ok ");
}

// Steps of a script that are calls, not SQL. The query stays open from one step to another.
constexpr const char* kFlush = "flush";
constexpr const char* kReadRow = "read a row";
constexpr const char* kStopReading = "stop reading";

// SQLite's own cache can lose the pages of a temporary database too, once it has a file for them.
enum class Spills : bool { kNever, kFreely };

// Such a build reads long values from the file, past any cache, if it thinks that all is written.
bool misreads_temporary_files() { return sqlite3_compileoption_used("DIRECT_OVERFLOW_READ") != 0; }

// Seeded steps that move, free, reuse, flush and roll back pages.
std::vector<std::string> random_sql(uint64_t seed, int steps, Spills spills) {
  std::mt19937_64 random(seed);
  const auto pick = [&random](const std::vector<std::string>& choices) {
    return choices[random() % choices.size()];
  };
  const auto cache_size = [&] {
    const std::string size = pick({"1", "10", "50", "400", "-100", "-2000"});
    return spills == Spills::kFreely ? size : "1000000";
  };
  std::vector<std::string> script;
  if (misreads_temporary_files()) script.emplace_back("PRAGMA temp_store = MEMORY");
  for (const char* schema : {"main", "temp"}) {
    const auto set = [&](const char* name, const std::string& value) {
      script.push_back(absl::StrCat("PRAGMA ", schema, ".", name, " = ", value));
    };
    set("page_size", pick({"512", "1024", "4096", "16384", "65536"}));
    set("auto_vacuum", pick({"NONE", "FULL", "INCREMENTAL"}));
    set("journal_mode", pick({"DELETE", "WAL", "WAL", "MEMORY"}));
    set("cache_size", cache_size());
  }
  script.insert(script.end(), {make_table("t", 200), make_table("temp.u", 100),
                               "CREATE INDEX by_body ON t(substr(body, -9))"});
  const std::string update = "UPDATE $0 SET body = printf('%0*d', $1 * 300, id) WHERE id % 23 = $1";
  const std::vector<std::vector<std::string>> moves = {
      {insert_rows("$0", 40)},
      {insert_rows("$0", 150)},
      {update},
      {"DELETE FROM $0 WHERE id % 5 = $1 % 5"},
      {"DELETE FROM $0 WHERE id > $1 * 30"},
      {"SELECT count(*), sum(length(body)), sum(body + 0) FROM $0"},
      {"SELECT count(*) FROM (SELECT DISTINCT body FROM $0)"},
      {"BEGIN"},
      {"COMMIT"},
      {"ROLLBACK"},
      {"SAVEPOINT s"},
      {"ROLLBACK TO s"},
      {"RELEASE s"},
      {kStopReading, "VACUUM"},
      {kStopReading, "PRAGMA page_size = 2048; VACUUM"},
      {"PRAGMA $2.incremental_vacuum"},
      {"PRAGMA shrink_memory"},
      {"CREATE TABLE copy AS SELECT * FROM $0"},
      {kStopReading, "DROP TABLE copy"},
      {"PRAGMA $2.cache_size = $3"},
      {kFlush},
      {kReadRow},
      {kReadRow, "BEGIN IMMEDIATE; COMMIT"},
      {"DELETE FROM $0 WHERE 0"},
      {"BEGIN", update, kFlush, "COMMIT"},
      {"BEGIN", "UPDATE $0 SET body = body || 'x'", "ROLLBACK", "DELETE FROM $0 WHERE 0"}};
  for (int i = 0; i < steps; ++i) {
    const std::vector<std::string>& move = moves[random() % moves.size()];
    const bool is_temp = random() % 2 == 0;
    const uint64_t number = random() % 23;
    const std::string size = cache_size();
    for (const std::string& step : move) {
      if (step == kFlush && spills == Spills::kNever) continue;
      script.push_back(
          absl::Substitute(step, is_temp ? "u" : "t", number, is_temp ? "temp" : "main", size));
    }
  }
  script.emplace_back("SELECT id, length(body), body + 0 FROM t");
  script.emplace_back("SELECT id, length(body), body + 0 FROM u");
  script.emplace_back("PRAGMA integrity_check");
  return script;
}

// What each step returns, other than a flush.
std::vector<std::string> run_script(const std::string& path, const std::vector<std::string>& script,
                                    const std::function<void()>& after_step) {
  SqliteConnection db(path);
  std::optional<SqliteQuery> query;
  std::vector<std::string> results;
  for (const std::string& step : script) {
    if (step == kFlush) {
      EXPECT_EQ(sqlite3_db_cacheflush(db.get()), SQLITE_OK);
    } else if (step == kReadRow) {
      if (!query) query.emplace(db, "SELECT t.id + u.id FROM t CROSS JOIN u ON u.id = t.id");
      results.push_back(query->next());
    } else if (step == kStopReading) {
      query.reset();
    } else {
      results.push_back(db.run(step));
    }
    after_step();
  }
  return results;
}

TEST(Sqlite, RandomSqlGivesTheRowsOfItsOwnCacheWhileThePoolIsSqueezed) {
  constexpr size_t kConnections = 5;
  const auto run_all = [](uint64_t round_seed, Spills spills,
                          const std::function<void()>& after_step) {
    const DatabaseFolder folder;
    const std::array<std::string, kConnections> paths = {
        ":memory:", misreads_temporary_files() ? folder / "d" : "", folder / "a", folder / "b",
        folder / "c"};
    std::vector<std::vector<std::string>> results(kConnections);
    std::vector<std::jthread> threads;
    threads.reserve(kConnections);
    for (size_t i = 0; i < kConnections; ++i) {
      threads.emplace_back([&, i] {
        results[i] = run_script(paths[i], random_sql(round_seed + i, 80, spills), after_step);
      });
    }
    threads.clear();
    return results;
  };
  for (int round = 0; round < scaled(2); ++round) {
    const uint64_t round_seed = seed() + (static_cast<uint64_t>(round) * kConnections);
    SCOPED_TRACE(round_seed);
    sqlite3_initialize();
    const auto expected = run_all(round_seed, Spills::kNever, [] {});
    for (const auto& result : expected) ASSERT_EQ(result.back(), "ok ");

    Pool pool({.max_bytes = 2 << 20});
    const InstalledPageCache installed(
        pool, {.policy = round % 2 == 0 ? Policy::kLru : Policy::kAdaptive});
    {
      const Squeezer squeezer(pool, round_seed);
      ASSERT_EQ(run_all(round_seed, Spills::kFreely, [] {}), expected);
    }
    EXPECT_GT(pool.stats().hits, 0);

    // With room to spare, only a flush gives a temporary database its file.
    pool.set_max_heft(1 << 30);
    ASSERT_EQ(run_all(round_seed, Spills::kFreely, [&pool] { pool.clear(); }), expected);
  }
}

TEST(Sqlite, AFileKeepsNoPagePinnedThoughItsCommitsInterruptAQuery) {
  for (const std::string mode : {"DELETE", "WAL"}) {
    for (const char* write :
         {"UPDATE log SET body = body + 1", "UPDATE t SET body = 0 WHERE id = 1",
          "SELECT max(id) FROM t; DELETE FROM log WHERE body = 0", "BEGIN IMMEDIATE; COMMIT"}) {
      SCOPED_TRACE(mode + ": " + write);
      const DatabaseFolder folder;
      Pool pool({.max_bytes = 4 << 20});
      const InstalledPageCache installed(pool);
      SqliteConnection db(folder / "db");
      db.run("PRAGMA journal_mode = " + mode + ";" + make_table("t", 400) + make_table("log", 1));
      EXPECT_EQ(pool.stats().held_count, 0U);
      SqliteQuery query(db, "SELECT id FROM t");
      for (int id = 1; id <= 400; ++id) {
        ASSERT_EQ(query.next(), std::to_string(id));
        ASSERT_EQ(db.run(write).find("error"), std::string::npos);
      }
      EXPECT_EQ(query.next(), "end");
      const bool writes_nothing = write[0] == 'B';
      EXPECT_EQ(pool.stats().held_count, writes_nothing ? 1U : 0U);
    }
  }
}

TEST(Sqlite, SmallCommitsToATemporaryTableLeaveRoomForOthers) {
  constexpr uint64_t kLimit = 4 << 20;
  Pool pool({.max_bytes = kLimit});
  const InstalledPageCache installed(pool);
  SqliteConnection db("");
  db.run(make_table("t", 8000));
  EXPECT_LE(pool.stats().held_count, 2U) << "only what CREATE TABLE left dirty";
  for (uint64_t i = 0; i < 10'000; ++i) {
    db.run(absl::Substitute("UPDATE t SET body = printf('%0500d', -$0) WHERE id = $1", i,
                            1 + (i * i % 7919)));
  }
  EXPECT_LE(pool.stats().held_heft, kLimit * 6 / 10);
}

TEST(Sqlite, ARolledBackFileKeepsNoPagePinned) {
  const DatabaseFolder folder;
  Pool pool({.max_bytes = 4 << 20});
  const InstalledPageCache installed(pool);
  SqliteConnection db(folder / "db");
  db.run(make_table("t", 10) + "BEGIN;" + insert_rows("t", 20'000) + "ROLLBACK");
  EXPECT_EQ(db.run("DELETE FROM t WHERE 0; SELECT count(*) FROM t"), "10 ");
  EXPECT_EQ(pool.stats().held_count, 0U);
}

TEST(Sqlite, AConnectionSeesWhatAnotherHasWritten) {
  Pool pool({.max_bytes = 8 << 20});
  const InstalledPageCache installed(pool);
  const DatabaseFolder folder;
  for (const std::string mode : {"DELETE", "WAL"}) {
    SqliteConnection writer(folder / mode);
    SqliteConnection reader(folder / mode);
    writer.run("PRAGMA journal_mode = " + mode + ";" + make_table("t", 100));
    EXPECT_EQ(reader.run(kCheckT), "100 5050 ok ");
    writer.run("UPDATE t SET body = printf('%0500d', 1)");
    EXPECT_EQ(reader.run(kCheckT), "100 100 ok ");
  }
}

TEST(Sqlite, AFailedAllocationLosesNothingThatWasCommitted) {
  const DatabaseFolder folder;
  int refusals = 0;
  for (uint64_t nth = 0;; ++nth) {
    Pool pool({.max_bytes = 1 << 20});
    const InstalledPageCache installed(pool);
    SqliteConnection db(folder / std::to_string(nth));
    db.run("PRAGMA page_size = 2048; PRAGMA auto_vacuum = FULL;" + make_table("t", 30));
    pool.shrink(4);
    int result = SQLITE_OK;
    {
      const FailAllocation failure(nth, FailAllocation::Mode::kFromThenOn);
      result = sqlite3_exec(db.get(), "DELETE FROM t WHERE id <= 20", nullptr, nullptr, nullptr);
      if (!failure.fired()) break;
    }
    if (result != SQLITE_OK) ++refusals;
    ASSERT_THAT(result, testing::AnyOf(SQLITE_OK, SQLITE_NOMEM));
    ASSERT_EQ(db.run(kCheckT), result == SQLITE_OK ? "10 255 ok " : "30 465 ok ") << nth;
  }
  EXPECT_GT(refusals, 3);
}

// A new thread needs memory even for a lookup, and a rollback reloads only the pages that it finds.
TEST(Sqlite, ARollbackWithoutMemoryLeavesNoSpilledPageBehind) {
  Pool pool({.max_bytes = 512 << 10});
  const InstalledPageCache installed(pool);
  const DatabaseFolder folder;
  SqliteConnection db(folder / "db");
  db.run("PRAGMA journal_mode = WAL;" + make_table("t", 600));
  db.run("BEGIN; UPDATE t SET body = printf('%0500d', 0)");
  std::jthread([&db] {
    const FailAllocation failure(0, FailAllocation::Mode::kFromThenOn);
    EXPECT_EQ(sqlite3_exec(db.get(), "ROLLBACK", nullptr, nullptr, nullptr), SQLITE_OK);
    EXPECT_TRUE(failure.fired());
  }).join();
  EXPECT_EQ(db.run(kCheckT), "600 180300 ok ");
}

TEST(Sqlite, AHitAllocatesNothing) {
  Pool pool({.max_bytes = 8 << 20});
  const InstalledPageCache installed(pool);
  const DatabaseFolder folder;
  SqliteConnection db(folder / "db");
  db.run(make_table("t", 500) + kCheckT);
  const uint64_t hits = pool.stats().hits;
  const uint64_t before = allocations();
  sqlite3_exec(db.get(), "SELECT sum(body) FROM t", nullptr, nullptr, nullptr);
  EXPECT_EQ(allocations(), before);
  EXPECT_GT(pool.stats().hits, hits + 50);
}

TEST(Sqlite, AnAuditTellsIdlePagesFromAnOpenStatement) {
  Pool pool({.max_bytes = 8 << 20});
  const InstalledPageCache installed(pool);
  const DatabaseFolder folder;
  SqliteConnection memory(":memory:");
  SqliteConnection file(folder / "db");
  memory.run(make_table("t", 100));
  file.run(make_table("t", 100) + make_table("temp.u", 100));
  const Audit idle = pool.audit();
  EXPECT_TRUE(idle.clean()) << idle;
  ASSERT_EQ(idle.pins.size(), 1);
  EXPECT_EQ(idle.pins[0].count, pool.stats().held_count);
  EXPECT_EQ(idle.pins[0].heft, pool.stats().held_heft);
  EXPECT_THAT(idle.to_string(), HasSubstr("sqlite: its engine pins "));

  sqlite3_stmt* statement = nullptr;
  sqlite3_prepare_v2(file.get(), "SELECT * FROM t", -1, &statement, nullptr);
  sqlite3_step(statement);
  const Audit leaky = pool.close();
  EXPECT_EQ(leaky.leaks.size(), 3) << leaky;
  EXPECT_THAT(leaky.to_string(), testing::ContainsRegex("key 0x[0-9a-f]{16}0{15}1,"));
  sqlite3_finalize(statement);

  const Audit closed = pool.close(Duration::infinite());
  EXPECT_TRUE(closed.clean()) << closed;
  EXPECT_EQ(closed.pins.at(0).count, idle.pins[0].count);
}

}  // namespace
}  // namespace magazine::test
