// Running tasks on threads that live only as long as the tasks do, which is safe across fork().
#pragma once

#include <atomic>
#include <chrono>
#include <functional>

#include "base/tile.h"

namespace fastirls {

struct Executor {
  int threads = 1;
  // Called on the calling thread a few times a second. It stops the work by throwing.
  std::function<void()> poll;

  // For a long loop on the calling thread: polls once in each `period` turns.
  void poll_at(Index turn, Index period) const {
    if (turn % period == period - 1 && poll) poll();
  }
  // How many threads pay for their start-up on this much work, counted in multiply-adds.
  int workers_for(double work) const;
};

// A task's link to the run that it is part of.
class Worker {
 public:
  Worker(int number, const Executor& executor, const std::atomic<bool>& cancelled);
  int number() const { return number_; }
  // Throws if the run was interrupted or another task failed. Tasks call it often.
  void checkpoint();

 private:
  int number_;
  const Executor& executor_;
  const std::atomic<bool>& cancelled_;
  std::chrono::steady_clock::time_point last_poll_;
};

// Runs task(0), ..., task(count - 1) in any order. The calling thread is worker 0. All threads
// have ended before this returns or rethrows a task's exception.
void run_tasks(const Executor& executor, int workers, Index count,
               const std::function<void(Index, Worker&)>& task);

}  // namespace fastirls
