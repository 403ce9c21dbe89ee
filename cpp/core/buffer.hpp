// Arrays that suit vectors: aligned to a cache line, and in huge pages if they are large.
#pragma once

#include <algorithm>
#include <cstddef>
#include <new>
#include <vector>

#if defined(__linux__)
#include <sys/mman.h>
#endif

namespace balcore::simd {

template <class T>
struct AlignedAllocator {
  using value_type = T;

  AlignedAllocator() = default;
  template <class U>
  AlignedAllocator(const AlignedAllocator<U>&) {}

  T* allocate(std::size_t n) {
    void* data = ::operator new(n * sizeof(T), alignment(n));
#if defined(MADV_HUGEPAGE)
    if (is_large(n)) madvise(data, n * sizeof(T), MADV_HUGEPAGE);  // a hint, which may be refused
#endif
    return static_cast<T*>(data);
  }

  void deallocate(T* data, std::size_t n) { ::operator delete(data, alignment(n)); }
  bool operator==(const AlignedAllocator&) const { return true; }
  bool operator!=(const AlignedAllocator&) const { return false; }

 private:
  static constexpr std::size_t cache_line = 64, huge_page = 1 << 21;

  static bool is_large(std::size_t n) { return n * sizeof(T) >= 2 * huge_page; }
  static std::align_val_t alignment(std::size_t n) {
    return std::align_val_t{is_large(n) ? huge_page : cache_line};
  }
};

template <class T>
using Buffer = std::vector<T, AlignedAllocator<T>>;

// Several times as fast as `assign`, which cannot tell that its value is 0.
template <class T>
void set_zeros(Buffer<T>& buffer, std::size_t size) {
  buffer.resize(size);
  std::fill_n(buffer.data(), size, T{});
}

}  // namespace balcore::simd
