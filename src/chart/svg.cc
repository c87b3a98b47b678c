#include "chart/svg.h"

#include <array>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "text/printable.h"
#include "text/short_format.h"

namespace magazine::internal::chart {

// printable() deals with every other character that XML forbids.
std::string markup_text(std::string_view bytes) {
  return absl::StrReplaceAll(printable(bytes), {{"&", "&amp;"},
                                                {"<", "&lt;"},
                                                {">", "&gt;"},
                                                {"\"", "&quot;"},
                                                {"'", "&#39;"},
                                                {"\uFFFE", "\uFFFD"},
                                                {"\uFFFF", "\uFFFD"}});
}

void Svg::text(Point at, std::string_view text, const Font& font) {
  constexpr std::array kAnchors = {"start", "middle", "end"};
  absl::StrAppend(&body_, short_format("<text x='%.1f' y='%.1f'", place(at).x, place(at).y),
                  " text-anchor='", kAnchors[font.anchor], "' fill='", font.colour,
                  font.is_heading ? "' font-size='15' font-weight='bold'>" : "'>",
                  markup_text(text), "</text>\n");
}

void Svg::line(Point from, Point to, const Stroke& stroke) { line(std::array{from, to}, stroke); }

void Svg::line(std::span<const Point> points, const Stroke& stroke) {
  body_ += "<polyline points='";
  for (const Point& point : points) {
    body_ += short_format("%.1f,%.1f ", place(point).x, place(point).y);
  }
  absl::StrAppend(&body_, "' fill='none' stroke='", stroke.colour, "' stroke-width='", stroke.width,
                  stroke.is_dashed ? "' stroke-dasharray='7 4'/>\n" : "'/>\n");
}

void Svg::bar(Point corner, Point size, const char* colour) {
  absl::StrAppend(&body_, short_format("<rect x='%.1f' y='%.1f'", place(corner).x, place(corner).y),
                  short_format(" width='%.1f' height='%.1f'", size.x, size.y), " fill='", colour,
                  "'/>\n");
}

void Svg::dot(Point at, const char* colour, std::string_view tooltip) {
  absl::StrAppend(&body_, short_format("<circle cx='%.1f' cy='%.1f'", place(at).x, place(at).y),
                  " r='3.5' fill='", colour, "'><title>", markup_text(tooltip),
                  "</title></circle>\n");
}

std::string Svg::document(Point size, std::string_view title) const {
  return wrap("xmlns='http://www.w3.org/2000/svg'", size, title);
}

std::string Svg::element(Point size, std::string_view title) const {
  return wrap("role='img'", size, title);
}

std::string Svg::wrap(std::string_view attributes, Point size, std::string_view title) const {
  return absl::StrCat("<svg ", std::string(attributes), " width='", size.x, "' height='", size.y,
                      "' viewBox='0 0 ", size.x, " ", size.y,
                      "' font-family='sans-serif' font-size='12'>\n<title>", markup_text(title),
                      "</title>\n<rect width='100%' height='100%' fill='#fff'/>\n", body_,
                      "</svg>\n");
}

}  // namespace magazine::internal::chart
