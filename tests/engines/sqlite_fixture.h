#pragma once

#include <gtest/gtest.h>
#include <sqlite3.h>

#include <string>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "magazine/sqlite.h"

namespace magazine::test {

// SQLite's pages are in the scope for as long as this lives.
class InstalledPageCache {
 public:
  explicit InstalledPageCache(Scope& scope, const CacheOptions& options = {}) {
    sqlite3_shutdown();
    EXPECT_TRUE(install_sqlite_page_cache(scope, "sqlite", options).ok());
    sqlite3_initialize();
  }
  InstalledPageCache(const InstalledPageCache&) = delete;
  InstalledPageCache& operator=(const InstalledPageCache&) = delete;
  ~InstalledPageCache() { sqlite3_shutdown(); }
};

class SqliteConnection {
 public:
  explicit SqliteConnection(const std::string& path) {
    EXPECT_EQ(sqlite3_open(path.c_str(), &db_), SQLITE_OK);
    sqlite3_busy_timeout(db_, 60'000);
    run("PRAGMA synchronous = OFF");
  }
  SqliteConnection(const SqliteConnection&) = delete;
  SqliteConnection& operator=(const SqliteConnection&) = delete;
  ~SqliteConnection() { EXPECT_EQ(sqlite3_close(db_), SQLITE_OK); }

  sqlite3* get() const { return db_; }

  // Every column of every row, each followed by a space, and then any error.
  std::string run(const std::string& sql) {
    std::string text;
    const auto add_row = [](void* out, int columns, char** values, char** /*names*/) {
      for (int i = 0; i < columns; ++i) {
        absl::StrAppend(static_cast<std::string*>(out), values[i] != nullptr ? values[i] : "-",
                        " ");
      }
      return 0;
    };
    if (sqlite3_exec(db_, sql.c_str(), add_row, &text, nullptr) != SQLITE_OK) {
      absl::StrAppend(&text, "error: ", sqlite3_errmsg(db_));
    }
    return text;
  }

 private:
  sqlite3* db_ = nullptr;
};

// A statement that stays open between rows.
class SqliteQuery {
 public:
  SqliteQuery(const SqliteConnection& db, const char* sql) {
    sqlite3_prepare_v2(db.get(), sql, -1, &statement_, nullptr);
  }
  SqliteQuery(const SqliteQuery&) = delete;
  SqliteQuery& operator=(const SqliteQuery&) = delete;
  ~SqliteQuery() { sqlite3_finalize(statement_); }

  // The number in the first column, "end" or an error.
  std::string next() {
    const int result = sqlite3_step(statement_);
    if (result == SQLITE_ROW) return std::to_string(sqlite3_column_int64(statement_, 0));
    return result == SQLITE_DONE ? "end" : sqlite3_errstr(result);
  }

 private:
  sqlite3_stmt* statement_ = nullptr;
};

// Adds that many rows to a table with the columns id and body.
inline std::string insert_rows(const std::string& table, int rows, int bytes = 500) {
  return absl::StrCat("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ",
                      rows, ") INSERT INTO ", table, "(body) SELECT printf('%0", bytes,
                      "d', i) FROM n;");
}

inline std::string make_table(const std::string& table, int rows) {
  return absl::StrCat("CREATE TABLE ", table, "(id INTEGER PRIMARY KEY, body);",
                      insert_rows(table, rows));
}

}  // namespace magazine::test
