// Prints the billions of single-precision multiply-adds a second that one core does at its peak,
// and then in the Gram matrix of a fit. Its argument is the instruction level, from 0.
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <numeric>

#include "nmf/basis.hpp"

using namespace balcore;

namespace {

template <class Work>
double rate(double multiply_adds, const Work& work) {
  double best = 0;
  for (int round = 0; round < 200; ++round) {
    const auto started = std::chrono::steady_clock::now();
    work();
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - started;
    best = std::max(best, multiply_adds / taken.count() / 1e9);
  }
  return best;
}

// Independent chains, held in registers.
double peak() {
  constexpr Index chains = 12, steps = 100'000;
  volatile float unknown = 0.5f;
  double lanes = 0;
  const double vectors = rate(chains * steps, [&] {
    simd::dispatch([&](auto bytes) BALCORE_KERNEL {
      using Floats = simd::Vector<float, bytes>;
      const Floats factor = simd::all<Floats>(unknown);
      Floats values[chains], total{};
      for (Floats& value : values) value = simd::all<Floats>(unknown);
      for (Index step = 0; step < steps; ++step) {
        for (Floats& value : values) value = value * factor + factor;
      }
      for (const Floats& value : values) total += value;
      unknown = static_cast<float>(simd::sum(total)) > 0 ? 0.5f : 0.25f;
      lanes = simd::lanes<Floats>;
    });
  });
  return vectors * lanes;
}

// Only the products that are needed count: the weighting, one triangle, and the projection.
double gram() {
  constexpr Index components = 12, pixels = 3600, repeats = 100;
  const simd::Buffer<float> ones(components * pixels, 1);
  const Basis basis({ones.data(), components, pixels});
  std::vector<Index> blocks(pixels / simd::block);
  std::iota(blocks.begin(), blocks.end(), 0);
  NormalEquations problem;
  constexpr Index products = components * (components + 1) / 2 + 2 * components;
  return rate(repeats * pixels * products, [&] {
    for (Index i = 0; i < repeats; ++i) basis.accumulate(blocks, ones.data(), ones.data(), problem);
  });
}

}  // namespace

int main(int, char** words) {
  simd::level = static_cast<simd::Level>(std::atoi(words[1]));
  std::printf("%g %g\n", peak(), gram());
}
