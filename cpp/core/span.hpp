// Views of arrays that someone else owns.
#pragma once

#include <cstdint>
#include <limits>
#include <utility>

namespace balcore {

using Index = std::int64_t;

inline constexpr float not_measured = std::numeric_limits<float>::quiet_NaN();
inline constexpr float infinity = std::numeric_limits<float>::infinity();

constexpr Index round_up(Index value, Index step) { return (value + step - 1) / step * step; }

template <class T>
class Span {
 public:
  Span() = default;
  Span(T* data, Index size) : data_(data), size_(size) {}

  template <class Container, class = decltype(static_cast<T*>(std::declval<Container&>().data()))>
  Span(Container&& container)
      : data_(container.data()), size_(static_cast<Index>(container.size())) {}

  T* data() const { return data_; }
  Index size() const { return size_; }
  T* begin() const { return data_; }
  T* end() const { return data_ + size_; }
  T& operator[](Index i) const { return data_[i]; }
  Span slice(Index start, Index stop) const { return {data_ + start, stop - start}; }

 private:
  T* data_ = nullptr;
  Index size_ = 0;
};

// A row-major matrix.
template <class T>
struct Matrix {
  T* data = nullptr;
  Index rows = 0;
  Index columns = 0;

  Span<T> row(Index i) const { return {data + i * columns, columns}; }
  T& operator()(Index i, Index j) const { return data[i * columns + j]; }
};

}  // namespace balcore
