// How a call shares its points among threads.
//
// Threads live for one call: a pool would not survive a fork, and calls that start threads are long
// enough to pay for them.
#pragma once

#include <chrono>
#include <functional>

#include "kernels/index.hpp"

namespace certrom {

struct BatchOptions {
  /// The most threads to use; 0 for as many as the process may run. Small batches use one.
  Index threads = 1;
  /// Polled on the calling thread, some tens of times a second. Must not throw.
  std::function<bool()> interrupted;
};

/// How many threads pay for `work` multiply-adds that come in `pieces`, up to `limit` as above.
Index useful_threads(double work, double pieces, Index limit);

/// Runs `own` on this thread, and `help` on each of `helpers` others. A helper may be missing, or
/// run out of memory, so each must take work until none is left.
void run_with_helpers(Index helpers, const std::function<void()>& help,
                      const std::function<void()>& own);

/// Asks whether a call was interrupted, but so seldom that asking costs nothing.
class Poller {
 public:
  explicit Poller(const std::function<bool()>& interrupted) : interrupted_(interrupted) {}

  /// @param work  the multiply-adds since the last call.
  bool says_stop(double work) {
    constexpr double kWorkPerPoll = 2e7;
    work_ += work;
    return work_ >= kWorkPerPoll && interrupted_ && poll();
  }

 private:
  bool poll();

  const std::function<bool()>& interrupted_;
  double work_ = 0;
  std::chrono::steady_clock::time_point due_ = {};
};

}  // namespace certrom
