#pragma once

#include <string>

// What the name of a column suggests that it holds.

namespace magazine::replay {

// How firmly a name suggests it, in rising order.
enum class Hint { kAbsent, kLoose, kUsual, kPlain };

// "objectName" is loose, "url" and "Object ID" are usual, and "cache_key" is plain.
Hint key_hint(const std::string& name);

// "bytesSent" is loose, and "size" is usual.
Hint heft_hint(const std::string& name);

// When or how a request was served, such as "time" or "status".
bool names_circumstance(const std::string& name);

// Who asked rather than what for, such as "client_id".
bool names_requester(const std::string& name);

// Such as "op_count", but not "byte_count".
bool names_repeats(const std::string& name);

// Such as "op" or "httpMethod".
bool names_verb(const std::string& name);

bool is_known_name(const std::string& name);

}  // namespace magazine::replay
