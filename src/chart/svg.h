// The drawing that the profile's page, the replay tool and the benchmark share.

#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace magazine::internal::chart {

// Blue and orange stay apart for colour-blind readers.
inline constexpr const char* kBlue = "#0b6bb5";
inline constexpr const char* kOrange = "#d9600b";
inline constexpr const char* kInk = "#333";

// Any bytes as text between the tags or quotes of HTML or XML.
std::string markup_text(std::string_view bytes);

struct Point {
  double x = 0;
  double y = 0;
};

struct Font {
  enum Anchor : uint8_t { kStart, kMiddle, kEnd };

  Anchor anchor = kStart;
  const char* colour = kInk;
  bool is_heading = false;
};

struct Stroke {
  const char* colour = kInk;
  double width = 1;
  bool is_dashed = false;
};

// All the text that it is given is escaped.
class Svg {
 public:
  // At the usual size, with a little to spare.
  static constexpr double kDigitWidth = 7.5;

  // What is drawn from now on is relative to this.
  void move_origin(Point origin) { origin_ = origin; }

  void text(Point at, std::string_view text, const Font& font = {});
  void line(Point from, Point to, const Stroke& stroke);
  void line(std::span<const Point> points, const Stroke& stroke);
  void bar(Point corner, Point size, const char* colour);
  void dot(Point at, const char* colour, std::string_view tooltip);

  // As a file of its own, and for inside an HTML page.
  std::string document(Point size, std::string_view title) const;
  std::string element(Point size, std::string_view title) const;

 private:
  Point place(Point at) const { return {origin_.x + at.x, origin_.y + at.y}; }
  std::string wrap(std::string_view attributes, Point size, std::string_view title) const;

  Point origin_;
  std::string body_;
};

}  // namespace magazine::internal::chart
