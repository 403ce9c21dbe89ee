// Prints the billions of single-precision multiply-adds a second that one core does: at its peak,
// in the Gram matrices of the masked and the joint fit, and in the joint fit's forward pass. Its
// argument is the instruction level, from 0.
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <numeric>

#include "continuum/absorption_chain.hpp"
#include "continuum/gauss_newton.hpp"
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

constexpr Index bins = 14 * segment_bins;  // of an SDSS spectrum in the joint fit

// Likewise: the weighting of the splines and modes, one triangle, and the projection.
double joint_gram() {
  constexpr Index modes = 16, terms = spline_terms + modes, repeats = 100;
  const simd::Buffer<float> ones(modes * bins, 1);
  const std::vector<Index> reaching(bins / segment_bins, modes);
  const Span<const float> row(ones.data(), bins);
  Derivatives derivatives{{}, modes, reaching, row};
  for (Index k = 0; k < modes; ++k) derivatives.modes[k] = &ones[k * bins];
  GaussNewton equations;
  return rate(repeats * bins * (terms * (terms + 1) / 2 + 2 * terms), [&] {
    for (Index i = 0; i < repeats; ++i) equations.assemble(derivatives, row, row);
  });
}

// A product for each state's likelihood, and 13 for the transitions, whose matrix has a structure.
double forward_pass() {
  constexpr Index repeats = 500;
  const simd::Buffer<float> rare(bins, 1e-3f), ones(bins, 1);
  const AbsorptionChain chain{{1, 0.85f, 0.7f, 0.55f, 0.4f, 0.25f, 0.1f, 0.6f},
                              {1},
                              0.1f,
                              0.2f,
                              {0.01f, 0.01f, 0.5f},
                              rare,
                              rare};
  const std::vector<std::uint8_t> unabsorbed(bins);
  simd::Buffer<float> clear(bins), narrow(bins);
  ForwardBackward passes;
  passes.prepare(chain, 0, unabsorbed);
  passes.run(ones, ones, clear, narrow);
  const ForwardBackward::Ends starts = passes.predicted_;
  return rate(repeats * bins * (chain_states + 13), [&] {
    for (Index i = 0; i < repeats; ++i) passes.forwards(starts, 0);
  });
}

}  // namespace

int main(int, char** words) {
  simd::level = static_cast<simd::Level>(std::atoi(words[1]));
  std::printf("%g %g %g %g\n", peak(), gram(), joint_gram(), forward_pass());
}
