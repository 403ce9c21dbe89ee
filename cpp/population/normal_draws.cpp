#include "population/normal_draws.hpp"

#include <cmath>

#include "core/dispatch.hpp"

namespace balcore {
namespace {

constexpr int layers = 256;
constexpr double tail_start = 3.6541528853610088;  // at which the layers' areas come out equal

double density(double x) { return std::exp(-x * x / 2); }

// Rectangles of equal area that cover the density. Layer 1 is the top, and 0 the base and its tail.
struct Ziggurat {
  double width[layers];
  double inside[layers];  // nearer to 0 than this, all of the layer is under the curve
  double floor[layers];   // the density at its edge; but for the base, the peak

  Ziggurat() {
    const double tail = std::sqrt(M_PI / 2) * std::erfc(tail_start / std::sqrt(2.0));
    const double area = tail_start * density(tail_start) + tail;
    width[0] = area / density(tail_start);
    floor[0] = 1;
    double edge = inside[0] = tail_start;
    for (int i = layers - 1; i > 0; --i) {
      width[i] = edge;
      floor[i] = density(edge);
      edge = inside[i] = i > 1 ? std::sqrt(-2 * std::log(floor[i] + area / edge)) : 0;
    }
  }
};

struct Pcg64 {
  NormalDraws::Wide state, increment;

  BALCORE_INLINE std::uint64_t bits() {
    state = state * (NormalDraws::Wide{0x2360ed051fc65da4} << 64 | 0x4385df649fccf645) + increment;
    const auto folded = static_cast<std::uint64_t>(state >> 64 ^ state);
    const auto turn = static_cast<unsigned>(state >> 122);
    return folded >> turn | folded << (-turn & 63);
  }

  BALCORE_INLINE double uniform() { return static_cast<double>(bits() >> 11) * 0x1p-53; }
};

// From the lowest, a word has 8 bits for the layer, 1 for the sign, and 52 for the place in it.
BALCORE_INLINE double normal(Pcg64& random, const Ziggurat& ziggurat) {
  static constexpr double signs[] = {1, -1};  // a branch on a random bit would cost more than all
  while (true) {
    const std::uint64_t word = random.bits(), layer = word % layers;
    const double x = static_cast<double>(word << 3 >> 12) * 0x1p-52 * ziggurat.width[layer];
    if (__builtin_expect(x < ziggurat.inside[layer], 1)) return signs[word >> 8 & 1] * x;
    while (layer == 0) {
      const double beyond = -std::log1p(-random.uniform()) / tail_start;
      if (-2 * std::log1p(-random.uniform()) > beyond * beyond) {
        return signs[word >> 17 & 1] * (tail_start + beyond);
      }
    }
    const double low = ziggurat.floor[layer], high = ziggurat.floor[layer - 1];
    if (low + (high - low) * random.uniform() < density(x)) return signs[word >> 8 & 1] * x;
  }
}

}  // namespace

void NormalDraws::scatter(Matrix<const double> values, Matrix<const double> errors,
                          Matrix<double> scattered) {
  static const Ziggurat ziggurat;
  Pcg64 random{state_, increment_};
  for (Index i = 0; i < values.columns; ++i) {
    for (Index b = 0; b < values.rows; ++b) {
      scattered(b, i) = values(b, i) + errors(b, i) * normal(random, ziggurat);
    }
  }
  state_ = random.state;
}

}  // namespace balcore
