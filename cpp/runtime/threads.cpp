#include "runtime/threads.hpp"

#include <algorithm>
#include <thread>
#include <vector>

#include "runtime/arithmetic.hpp"

#ifdef __linux__
#include <sched.h>
#endif

namespace certrom {
namespace {

constexpr double kWorkPerThread = 8e6;  ///< several times the cost of starting a thread
constexpr std::chrono::milliseconds kPollInterval{30};

Index usable_cores() {
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return std::max<Index>(std::thread::hardware_concurrency(), 1);
}

}  // namespace

Index useful_threads(double work, double pieces, Index limit) {
  const auto useful = static_cast<Index>(std::min(work / kWorkPerThread, pieces));
  return useful < 2 ? 1 : std::min(useful, limit > 0 ? limit : usable_cores());
}

void run_with_helpers(Index helpers, const std::function<void()>& help,
                      const std::function<void()>& own) {
  std::vector<std::thread> threads;
  const auto guarded = [&] {
    const DefaultArithmetic arithmetic;  // not every system lets a thread inherit it
    try {
      help();
    } catch (const std::bad_alloc&) {
      // The other threads take its share.
    }
  };
  try {
    for (; helpers > 0; --helpers) threads.emplace_back(guarded);
  } catch (const std::exception&) {
    // The system grants no more threads; those that run will do.
  }
  own();
  for (std::thread& thread : threads) thread.join();
}

bool Poller::poll() {
  work_ = 0;
  const auto now = std::chrono::steady_clock::now();
  if (now < due_) return false;
  const bool first = due_ == decltype(due_){};
  due_ = now + kPollInterval;
  return !first && interrupted_();
}

}  // namespace certrom
