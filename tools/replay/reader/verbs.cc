#include "replay/reader/verbs.h"

#include <string>
#include <utility>

#include <absl/container/flat_hash_map.h>
#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include "replay/text.h"

namespace magazine::replay {
namespace {

// The answer to a POST or a PATCH is not the resource, so a cache only drops its copy.
constexpr std::pair<Verb, const char*> kWords[] = {
    {Verb::kRead,
     "get gets gat gats mg get_lease mget getex exists hget hmget hgetall lrange smembers "
     "sismember zrange zscore head read"},
    {Verb::kStore,
     "set add replace append prepend cas incr decr ms ma set_lease setex psetex setnx mset getset "
     "incrby decrby hset hmset hincrby lpush rpush sadd zadd put write"},
    {Verb::kErase, "delete md del unlink getdel post patch purge remove"},
    {Verb::kOther, "touch expire pexpire ttl pttl options trace connect"}};

absl::flat_hash_map<std::string, Verb> verbs_by_word() {
  absl::flat_hash_map<std::string, Verb> verbs;
  for (const auto& [verb, words] : kWords) {
    for (const absl::string_view word : absl::StrSplit(words, ' ')) verbs.emplace(word, verb);
  }
  return verbs;
}

}  // namespace

absl::StatusOr<Verb> parse_verb(std::string_view word) {
  static const absl::flat_hash_map<std::string, Verb> known = verbs_by_word();
  const auto found = known.find(absl::AsciiStrToLower(std::string(word)));
  if (found != known.end()) return found->second;
  return absl::InvalidArgumentError(
      "the verb " + excerpt(word) +
      " is unknown; write it as GET, SET or DELETE, or drop its lines");
}

}  // namespace magazine::replay
