// Nothing is allocated after the set-up. Needs glibc, whose allocator a program can wrap.
#include <atomic>
#include <cerrno>

#include "blocks.hpp"
#include "stored.hpp"

namespace {
std::atomic<long> allocations{0};

void* counted(void* memory) {
  ++allocations;
  return memory;
}
}  // namespace

#pragma GCC visibility push(default)
extern "C" {
void* __libc_malloc(std::size_t);
void* __libc_calloc(std::size_t, std::size_t);
void* __libc_realloc(void*, std::size_t);
void* __libc_memalign(std::size_t, std::size_t);

void* malloc(std::size_t size) noexcept { return counted(__libc_malloc(size)); }
void* calloc(std::size_t count, std::size_t size) noexcept {
  return counted(__libc_calloc(count, size));
}
void* realloc(void* old, std::size_t size) noexcept { return counted(__libc_realloc(old, size)); }
void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  return counted(__libc_memalign(alignment, size));
}
int posix_memalign(void** memory, std::size_t alignment, std::size_t size) noexcept {
  *memory = aligned_alloc(alignment, size);
  return *memory ? 0 : ENOMEM;
}
}
#pragma GCC visibility pop

using namespace testing;

namespace {

template <class Body>
long allocations_in(const Body& body) {
  const long before = allocations;
  body();
  return allocations - before;
}

}  // namespace

// Each model's points include some outside its ranges, which break a lane and so are retried.
TEST(evaluation_allocates_nothing) {
  for_stored([](Stored& s) {
    for (const std::size_t count : {s.count, std::size_t{1}}) {
      Numbers got(s.model, count);
      CHECK(allocations_in([&] { got.compute(s.model, s.workspace, s.points.data()); }) == 0);
    }
  });
}

TEST(a_run_allocates_nothing) {
  for_kernels([](const std::string& isa) {
    certrom_model* model = nullptr;
    certrom_run* run = nullptr;
    force_isa(isa);
    CHECK(!certrom_load(stored_path("transient/rod.certrom").c_str(), &model, nullptr));
    force_isa("");
    CHECK(!certrom_run_create(model, &run, nullptr));
    std::vector<char> state(certrom_run_state_size(run));
    const double first[] = {1, 2}, second[] = {3, 1};
    const auto use = [&] {
      CHECK(!certrom_run_start(run, first, second, nullptr));
      CHECK(!certrom_run_save(run, state.data(), state.size(), nullptr));
      CHECK(!certrom_run_set_parameters(run, second, nullptr));
      CHECK(!certrom_run_step(run, first, 0.5, nullptr, nullptr, nullptr, nullptr));
      CHECK(!certrom_run_restore(run, state.data(), state.size(), nullptr));
    };
    CHECK(allocations_in(use) == 0);
    certrom_run_free(run);
    certrom_model_free(model);
  });
}

// At (-1, 3) the rod's matrix is indefinite, so only the retry can find its value.
TEST(the_pivoted_retry_allocates_nothing) {
  const Stored rod("rod");
  const double point[] = {-1, 3};
  Numbers got(rod.model, 1);
  CHECK(allocations_in([&] { got.compute(rod.model, rod.workspace, point); }) == 0);
  CHECK(std::abs(got.values[0] - 1.5) < 1e-12);
}

TEST(a_refusal_allocates_nothing) {
  const Stored rod("rod");
  const double point[] = {1, std::nan("")};
  certrom_error error;
  const auto refuse = [&] {
    CHECK(certrom_evaluate(rod.workspace, point, 1, nullptr, nullptr, nullptr, nullptr, &error));
  };
  CHECK(allocations_in(refuse) == 0);
}

// This also shows that the library's allocations are seen.
TEST(threads_start_only_if_asked) {
  constexpr std::size_t kCount = 12001;
  const Stored s("energy");
  const std::vector<double> points = s.repeated_points(kCount);
  Numbers got(s.model, kCount);
  const auto compute = [&] { got.compute(s.model, s.workspace, points.data()); };
  CHECK(allocations_in(compute) == 0);
  certrom_workspace_set_threads(s.workspace, 2);
  CHECK(allocations_in(compute) > 0);
}

TEST(large_eigen_kernels_allocate_nothing) {
  constexpr Index n = 250;
  for (const bool is_complex : {false, true}) {
    const Flavor f = {kEigenKernels, is_complex};
    Operand a(f, n, n), b(f, n, n), c(f, n, n), column(f, n, 1);
    const Operand pivots(f.real(), n, 1, Operand::kContiguous);
    c.set(0, diagonal(n, 1));
    const auto run = [&] {
      f->gram(c, a, Update::kAdd);
      CHECK(f->cholesky(c, 0) == 0);
      f->lu(a, pivots);
      for (const Use use : {Use::kPlain, Use::kAdjoint}) {
        for (const Block& right : {Block(b), Block(column)}) {
          f->solve_triangle(c, use, right);
          f->solve_lu(a, pivots, use, right);
        }
      }
      f->multiply(c, a, Use::kAdjoint, b, Update::kSet);
      f->orthogonalize(a, c);
    };
    CHECK(allocations_in(run) == 0);
  }
}
