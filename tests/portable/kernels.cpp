// Runs the vectorised kernels on fixed data and prints a few sums, so that builds for other
// processors can be compared with this one's. It needs no Python.
#include <cmath>
#include <cstdio>
#include <numeric>

#include "absorption/hidden_markov.hpp"
#include "continuum/absorption_chain.hpp"
#include "continuum/absorption_mask.hpp"
#include "continuum/gauss_newton.hpp"
#include "continuum/power_law.hpp"
#include "neighbours/kd_tree.hpp"
#include "nmf/basis.hpp"
#include "nmf/factorisation.hpp"
#include "spectra/medians.hpp"

using namespace balcore;

namespace {

constexpr Index rows = 12, pixels = 1600;
Random generator(1);

std::vector<float> drawn(Index count) {
  std::vector<float> values(count);
  for (float& value : values) value = 0.5f + generator.uniform();
  return values;
}

template <class Values>
void print(const char* name, const Values& values) {
  std::printf("%s %.7g\n", name, std::accumulate(values.begin(), values.end(), 0.0));
}

void factorise(const std::vector<float>& data) {
  for (const Solver solver : {Solver::multiplicative, Solver::hals}) {
    const auto weights = drawn(rows * pixels);
    auto w = drawn(rows * 3), h = drawn(3 * pixels);
    Factorisation<float> problem({data.data(), rows, pixels}, {weights.data(), rows, pixels},
                                 {w.data(), rows, 3}, {h.data(), 3, pixels});
    problem.update_w(solver, 2);
    problem.update_h(solver, 2);
    problem.copy_factors({w.data(), rows, 3}, {h.data(), 3, pixels});
    print("nmf", h);
  }
}

void fit(const std::vector<float>& components, std::vector<float> flux) {
  const Basis basis({components.data(), rows, pixels});
  std::vector<Index> blocks(pixels / simd::block);
  std::iota(blocks.begin(), blocks.end(), 0);
  const std::vector<float> ivar(pixels, 25);
  NormalEquations problem;
  problem.size = rows;
  basis.accumulate(blocks, ivar.data(), flux.data(), problem);
  Coefficients x{};
  solve_nonnegative(problem, x);
  std::vector<float> model(pixels);
  basis.synthesise(x, 0, pixels, model.data());
  print("model", model);
  print("amplitude",
        std::vector{fit_power_law(flux, ivar, model, 0, {64, 0.1, 2, 2.3e-4}).amplitude});

  std::fill_n(&flux[500], 100, 0.3f);
  Bitmap mask(pixels);
  MaskScratch scratch;
  mask_absorption(flux, model, ivar, 0, {31, 10, 5, false, 0.2f}, mask, scratch);
  print("mask", std::vector{mask.count()});
  print("median", std::vector{median(flux)});
}

void filter() {
  Chain chain{{1, 0.95f, 0.85f, 0.75f, 0.65f, 0.55f, 0.45f, 0.3f, 0.1f}, {}, {}, {}};
  chain.start.fill(0.1f);
  for (Index s = 0; s < states; ++s) {
    chain.transition[s].fill(0.001f);
    chain.transition[s][s] = 0.991f;
  }
  std::vector<Bin> bins(200, {1, 100, 0.02f, 0.95f});
  std::fill_n(&bins[60], 50, Bin{0.55f, 100, 0.02f, 0.95f});
  Posterior posterior;
  posterior.filter(bins, chain);
  posterior.draw(chain, generator);
  std::vector<Index> stops;
  for (Index path = 0; path < paths_at_once; ++path)
    stops.push_back(posterior.segment(path, 80).stop);
  print("paths", stops);
}

void step_jointly(const std::vector<float>& modes) {
  constexpr Index bins = 4 * segment_bins;
  const simd::Buffer<float> rare(bins, 0.01f);
  const AbsorptionChain chain{{1, 0.85f, 0.7f, 0.6f, 0.4f, 0.25f, 0.1f, 0.6f},
                              {1},
                              0.1f,
                              0.2f,
                              {0.01f, 0.01f, 0.5f},
                              rare,
                              rare};
  const std::vector<std::uint8_t> zeros(bins);
  const std::vector<float> ratio = drawn(bins), precision(bins, 10);
  std::vector<float> clear(bins), narrow(bins), variance(bins);
  ForwardBackward passes;
  passes.prepare(chain, 0, zeros);
  passes.run(ratio, precision, clear, narrow);
  print("clear", clear);

  const std::vector<Index> reaching(bins / segment_bins, rows);
  Derivatives derivatives{{}, rows, reaching, ratio};
  for (Index k = 0; k < rows; ++k) derivatives.modes[k] = &modes[k * pixels];
  GaussNewton equations;
  equations.assemble(derivatives, clear, ratio);
  std::vector<double> step;
  print("fall", std::vector{equations.solve(step)});
  equations.variance_of_model(derivatives, variance);
  print("variance", variance);
}

void search(const std::vector<float>& points) {
  std::vector<std::int64_t> labels(points.size() / 5), nearest(200), second(200);
  std::iota(labels.begin(), labels.end(), 0);
  const Matrix<const float> known{points.data(), static_cast<Index>(labels.size()), 5};
  const LabelledTree<std::int64_t> tree(known, labels, 2, [] {});
  const auto others = drawn(1000);
  const std::vector<double> queries(others.begin(), others.end());
  tree.query({queries.data(), 200, 5}, nearest, second, 2);
  print("neighbours", second);
}

}  // namespace

int main() {
  const auto data = drawn(rows * pixels);
  factorise(data);
  fit(data, drawn(pixels));
  filter();
  step_jointly(data);
  search(data);
}
