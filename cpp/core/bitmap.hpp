// A set of pixels, one bit each, so that runs are found 64 pixels at a time.
#pragma once

#include <algorithm>
#include <vector>

#include "core/simd.hpp"

namespace balcore {

class Bitmap {
 public:
  explicit Bitmap(Index size = 0) { reset(size); }

  // Both empty it.
  void reset(Index size) {
    size_ = size;
    words_.assign(size / 64 + 2, 0);
  }

  void clear() { reset(size_); }

  bool operator==(const Bitmap& other) const { return words_ == other.words_; }

  // The bits of the pixels from i to the end of its block, lowest first; then others.
  std::uint32_t from(Index i) const {
    return static_cast<std::uint32_t>(words_[i >> 6] >> (i & 63));
  }

  // Adds a vector's worth of pixels; i is a multiple of its lanes.
  void add_bits(Index i, std::uint32_t bits) { words_[i >> 6] |= Word{bits} << (i & 63); }

  // Each takes the pixels [start, stop), or as many of them as there are.
  void add(Index start, Index stop) {
    each_word(start, std::min(stop, size_), [](Word& word, Word bits) { word |= bits; });
  }

  void remove(Index start, Index stop) {
    each_word(start, std::min(stop, capacity()), [](Word& word, Word bits) { word &= ~bits; });
  }

  void keep_only(Index start, Index stop) {
    remove(0, start);
    remove(stop, capacity());
  }

  // Those that take another bitmap need one of the same size.
  void keep_only(const Bitmap& other) {
    for (std::size_t w = 0; w < words_.size(); ++w) words_[w] &= other.words_[w];
  }

  void remove(const Bitmap& other) {
    for (std::size_t w = 0; w < words_.size(); ++w) words_[w] &= ~other.words_[w];
  }

  Index count() const {
    return count_where([&](std::size_t w) { return words_[w]; });
  }

  Index count_outside(const Bitmap& other) const {
    return count_where([&](std::size_t w) { return words_[w] & ~other.words_[w]; });
  }

  // Calls visit(b) for each block of simd::block pixels in which the two differ.
  template <class Visit>
  void each_changed_block(const Bitmap& other, const Visit& visit) const {
    constexpr Word whole_block = (Word{1} << simd::block) - 1;
    for (std::size_t w = 0; w < words_.size(); ++w) {
      for (Word changed = words_[w] ^ other.words_[w]; changed;) {
        const Index place = __builtin_ctzll(changed) / simd::block;
        visit(static_cast<Index>(w) * (64 / simd::block) + place);
        changed &= ~(whole_block << place * simd::block);
      }
    }
  }

  // Calls visit(start, stop) for each run of pixels, from the first.
  template <class Visit>
  void each_run(const Visit& visit) const {
    for (Index start = next(0, 0); start < size_;) {
      const Index stop = next(start, ~Word{0});
      visit(start, stop);
      start = next(stop, 0);
    }
  }

  // Takes `count` pixels off the far end of each run, and so removes those that are no longer.
  void shorten_runs(Index count) {
    for (Index done = 0; done < count;) {
      const Index step = std::min({done + 1, count - done, Index{63}});
      for (std::size_t w = 0; w + 1 < words_.size(); ++w) {
        words_[w] &= words_[w] >> step | words_[w + 1] << (64 - step);
      }
      done += step;
    }
  }

 private:
  using Word = std::uint64_t;

  Index capacity() const { return 64 * static_cast<Index>(words_.size()); }

  // The first pixel from i on whose bit is unlike those of `skipped`; else size_.
  Index next(Index i, Word skipped) const {
    Word word = (words_[i >> 6] ^ skipped) & ~Word{0} << (i & 63);
    for (i &= ~63; !word; word = words_[i >> 6] ^ skipped) {
      if ((i += 64) >= size_) return size_;
    }
    return std::min(i + __builtin_ctzll(word), size_);
  }

  template <class Change>
  void each_word(Index start, Index stop, const Change& change) {
    for (Index i = std::max<Index>(start, 0); i < stop; i = (i | 63) + 1) {
      const Index count = std::min(stop - i, 64 - (i & 63));
      change(words_[i >> 6], ~Word{0} >> (64 - count) << (i & 63));
    }
  }

  template <class Words>
  Index count_where(const Words& word) const {
    Index total = 0;
    simd::dispatch([&](auto) BALCORE_KERNEL {
      Index count = 0;
      for (std::size_t w = 0; w < words_.size(); ++w) count += __builtin_popcountll(word(w));
      total = count;
    });
    return total;
  }

  Index size_;
  std::vector<Word> words_;
};

}  // namespace balcore
