#include "io/fits.hpp"

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <cstring>

namespace balcore::fits {
namespace {

constexpr Index card_bytes = 80, block_bytes = 2880, most_columns = 999;
// Far more than any header or axis needs, and small enough that no product overflows.
constexpr Index largest = Index{1} << 28;

Index length(std::string_view text) { return static_cast<Index>(text.size()); }

std::string_view trimmed(std::string_view text) {
  while (!text.empty() && text.back() == ' ') text.remove_suffix(1);
  return text;
}

std::optional<Index> to_integer(std::string_view text) {
  if (text.size() > 1 && text[0] == '+' && text[1] != '-') text.remove_prefix(1);
  Index value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return {};
  if (value == std::numeric_limits<Index>::min()) return {};
  return value;
}

std::optional<Card> parse(std::string_view line) {
  if (line[8] != '=' || line[9] != ' ') return {};
  const std::string_view keyword = trimmed(line.substr(0, 8));
  const std::size_t first = line.find_first_not_of(' ', 10);
  if (first == line.npos) return {};
  if (line[first] != '\'') {
    return Card{keyword, trimmed(line.substr(first, line.find('/', first) - first)), false};
  }
  const std::size_t last = line.find('\'', first + 1);
  if (last == line.npos) return {};
  const std::size_t next = line.find_first_not_of(' ', last + 1);
  if (next != line.npos && line[next] != '/') return {};
  return Card{keyword, trimmed(line.substr(first + 1, last - first - 1)), true};
}

bool printable(std::string_view text) {
  unsigned char odd = 0;
  for (const char c : text) odd |= static_cast<unsigned char>(c - ' ') > '~' - ' ';
  return !odd;
}

// The mandatory cards have a fixed order, so each is looked for in its place.
std::optional<Index> integer_at(std::string_view header, Index place, std::string_view keyword) {
  if ((place + 1) * card_bytes > length(header)) return {};
  const auto card = parse(header.substr(place * card_bytes, card_bytes));
  if (!card || card->keyword != keyword || card->quoted) return {};
  const auto value = to_integer(card->value);
  return value && std::abs(*value) < largest ? value : std::nullopt;
}

// True if the header starts with this text, and nothing but a comment follows on its card.
bool starts_with(std::string_view header, std::string_view text) {
  if (length(header) < card_bytes || header.substr(0, text.size()) != text) return false;
  const std::size_t next = header.substr(0, card_bytes).find_first_not_of(' ', text.size());
  return next == header.npos || header[next] == '/';
}

Index element_bytes(char type) {
  switch (type) {
    case 'L':
    case 'A':
    case 'B':
      return 1;
    case 'I':
      return 2;
    case 'J':
    case 'E':
      return 4;
    case 'K':
    case 'D':
      return 8;
    default:
      return 0;
  }
}

bool read_form(std::string_view form, Column& column) {
  if (form.empty() || column.type != 0 || element_bytes(form.back()) == 0) return false;
  const auto repeat = form.size() == 1 ? 1 : to_integer(form.substr(0, form.size() - 1));
  if (!repeat || *repeat < 0 || *repeat >= largest || form[0] == '+') return false;
  column.type = form.back();
  column.repeat = *repeat;
  return true;
}

bool read_columns(Unit& table, Index count) {
  table.columns.resize(count);
  for (Index at = 8 * card_bytes; at < length(table.header); at += card_bytes) {
    const std::string_view line = table.header.substr(at, card_bytes), root = line.substr(0, 5);
    const bool name = root == "TTYPE", form = root == "TFORM";
    if (!name && !form && root != "TSCAL" && root != "TZERO" && root != "TNULL") continue;
    const auto card = parse(line);
    const auto number = card ? to_integer(card->keyword.substr(5)) : std::nullopt;
    if (!number || *number < 1 || *number > count || line[5] < '1') return false;
    Column& column = table.columns[*number - 1];
    if ((name || form) && !card->quoted) return false;
    if (name) {
      if (!column.name.empty()) return false;
      column.name = card->value;
    } else if (!form) {
      column.plain = false;
    } else if (!read_form(card->value, column)) {
      return false;
    }
  }
  Index offset = 0;
  for (Column& column : table.columns) {
    if (column.type == 0 || column.name.empty()) return false;
    column.offset = offset;
    offset += column.repeat * element_bytes(column.type);
  }
  return offset == table.row_bytes;
}

// The size of the data, for a primary unit with at most two axes.
std::optional<Index> primary_bytes(std::string_view header) {
  const auto bits = integer_at(header, 1, "BITPIX"), axes = integer_at(header, 2, "NAXIS");
  if (!starts_with(header, "SIMPLE  =                    T") || !bits || !axes) return {};
  for (Index at = 0; at < length(header); at += card_bytes) {
    const std::string_view line = header.substr(at, card_bytes);
    if (line.substr(0, 6) == "EXTEND" && !starts_with(line, "EXTEND  =                    T") &&
        !starts_with(line, "EXTEND  =                    F")) {
      return {};
    }
  }
  if (*axes == 0) return 0;
  const auto across = integer_at(header, 3, "NAXIS1"), down = integer_at(header, 4, "NAXIS2");
  if (*bits != -32 || *axes != 2 || !across || !down || *across < 1 || *down < 1) return {};
  return 4 * *across * *down;
}

std::optional<Index> table_bytes(Unit& table) {
  const std::string_view header = table.header;
  if (!starts_with(header, "XTENSION= 'BINTABLE'")) return {};
  const auto row_bytes = integer_at(header, 3, "NAXIS1"), rows = integer_at(header, 4, "NAXIS2");
  const auto count = integer_at(header, 7, "TFIELDS");
  if (integer_at(header, 1, "BITPIX") != 8 || integer_at(header, 2, "NAXIS") != 2 ||
      integer_at(header, 5, "PCOUNT") != 0 || integer_at(header, 6, "GCOUNT") != 1 || !row_bytes ||
      !rows || !count || *row_bytes < 1 || *rows < 1 || *count < 1 || *count > most_columns) {
    return {};
  }
  table.rows = *rows;
  table.row_bytes = *row_bytes;
  if (!read_columns(table, *count)) return {};
  return *rows * *row_bytes;
}

template <class Stored, class Word, class Out>
Cells<Out> read_as(const Unit& table, const Column& column) {
  const char* cell = table.data.data() + column.offset;
  const Index rows = table.rows, repeat = column.repeat, stride = table.row_bytes;
  const auto decode = [](const char* bytes) {
    Word word;
    std::memcpy(&word, bytes, sizeof word);
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    if constexpr (sizeof word == 2) word = __builtin_bswap16(word);
    if constexpr (sizeof word == 4) word = __builtin_bswap32(word);
    if constexpr (sizeof word == 8) word = __builtin_bswap64(word);
#endif
    Stored value;
    std::memcpy(&value, &word, sizeof value);
    return value;
  };
  std::unique_ptr<Out[]> out(new Out[rows * repeat]);
  for (Index j = 0; j < repeat; ++j, cell += sizeof(Word)) {
    for (Index i = 0; i < rows; ++i) out[i * repeat + j] = decode(cell + i * stride);
  }
  return {std::move(out), rows * repeat, rows};
}

bool same_name(std::string_view name, std::string_view capitals) {
  return std::equal(name.begin(), name.end(), capitals.begin(), capitals.end(),
                    [](char a, char b) { return (a >= 'a' && a <= 'z' ? a - 'a' + 'A' : a) == b; });
}

std::optional<Numbers> read_column(const Unit& table, std::string_view name) {
  const auto is_named = [=](const Column& column) { return same_name(column.name, name); };
  const auto end = table.columns.end(), column = std::find_if(table.columns.begin(), end, is_named);
  if (column == end) return Numbers{};
  if (!column->plain || std::any_of(column + 1, end, is_named)) return {};
  if (column->type == 'E') return read_as<float, std::uint32_t, double>(table, *column);
  if (column->type == 'D') return read_as<double, std::uint64_t, double>(table, *column);
  if (column->type == 'I') return read_as<std::int16_t, std::uint16_t, Index>(table, *column);
  if (column->type == 'J') return read_as<std::int32_t, std::uint32_t, Index>(table, *column);
  if (column->type == 'K') return read_as<std::int64_t, std::uint64_t, Index>(table, *column);
  return {};
}

}  // namespace

std::optional<Unit> read_unit(std::string_view file, Index start) {
  Index stop = start;
  for (;; stop += card_bytes) {
    if (stop + card_bytes > length(file)) return {};
    if (std::memcmp(&file[stop], "END     ", 8) == 0) break;
  }
  Unit unit;
  unit.header = file.substr(start, stop - start);
  const Index data_start = round_up(stop + card_bytes, block_bytes);
  if (data_start > length(file) || !printable(unit.header)) return {};
  if (trimmed(file.substr(stop, data_start - stop)) != "END") return {};

  const auto bytes = start == 0 ? primary_bytes(unit.header) : table_bytes(unit);
  if (!bytes || *bytes > length(file) - data_start) return {};
  unit.data = file.substr(data_start, *bytes);
  unit.end = round_up(data_start + *bytes, block_bytes);
  const std::string_view next = file.substr(std::min(unit.end, length(file)), 8);
  if (next.size() == 8 && next != "XTENSION") return {};
  return unit;
}

std::vector<Card> read_cards(std::string_view header) {
  std::vector<Card> cards;
  cards.reserve(header.size() / card_bytes);
  for (Index at = 0; at < length(header); at += card_bytes) {
    const std::string_view line = header.substr(at, card_bytes);
    cards.push_back(parse(line).value_or(Card{trimmed(line.substr(0, 8)), {}, false}));
  }
  return cards;
}

std::optional<std::vector<std::vector<Numbers>>> read_tables(
    std::string_view file, const std::vector<Names>& names_by_table) {
  auto unit = read_unit(file, 0);
  if (!unit || !unit->data.empty()) return {};
  std::vector<std::vector<Numbers>> tables;
  for (const Names& names : names_by_table) {
    if (!(unit = read_unit(file, unit->end))) return {};
    std::vector<Numbers>& columns = tables.emplace_back();
    for (const std::string& name : names) {
      auto numbers = read_column(*unit, name);
      if (!numbers) return {};
      columns.push_back(std::move(*numbers));
    }
  }
  return tables;
}

}  // namespace balcore::fits
