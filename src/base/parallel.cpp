#include "base/parallel.h"

#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

namespace fastirls {
namespace {

constexpr std::chrono::milliseconds kPollInterval{50};
constexpr double kWorkPerThread = 2e6;

struct Cancelled {};

class Run {
 public:
  Run(const Executor& executor, Index count, const std::function<void(Index, Worker&)>& task)
      : executor_(executor), count_(count), task_(task) {}
  Run(const Run&) = delete;
  Run& operator=(const Run&) = delete;

  ~Run() {
    cancelled_ = true;
    for (std::thread& thread : threads_) thread.join();
  }

  void start_helpers(int helpers) {
    threads_.reserve(helpers);
    try {
      for (int number = 1; number <= helpers; ++number)
        threads_.emplace_back(&Run::help, this, number);
    } catch (const std::system_error&) {
      // The system has no more threads to give; those that started share the tasks.
      return;
    }
  }

  void work(int number) {
    Worker worker(number, executor_, cancelled_);
    try {
      for (Index i = next_++; i < count_; i = next_++) {
        worker.checkpoint();
        task_(i, worker);
      }
    } catch (const Cancelled&) {
      return;
    }
  }

  void wait_for_helpers() {
    std::unique_lock<std::mutex> lock(mutex_);
    const auto all_done = [this] { return finished_ == threads_.size(); };
    while (!done_.wait_for(lock, kPollInterval, all_done)) {
      lock.unlock();
      if (executor_.poll) executor_.poll();
      lock.lock();
    }
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  void help(int number) {
    std::exception_ptr failure;
    try {
      work(number);
    } catch (...) {
      failure = std::current_exception();
      cancelled_ = true;
    }
    const std::lock_guard<std::mutex> lock(mutex_);
    if (failure) failure_ = failure;
    ++finished_;
    done_.notify_one();
  }

  const Executor& executor_;
  Index count_;
  const std::function<void(Index, Worker&)>& task_;
  std::atomic<Index> next_{0};
  std::atomic<bool> cancelled_{false};
  std::mutex mutex_;
  std::condition_variable done_;
  std::size_t finished_ = 0;
  std::exception_ptr failure_;
  std::vector<std::thread> threads_;
};

}  // namespace

int Executor::workers_for(double work) const {
  return static_cast<int>(std::clamp(work / kWorkPerThread, 1.0, static_cast<double>(threads)));
}

Worker::Worker(int number, const Executor& executor, const std::atomic<bool>& cancelled)
    : number_(number),
      executor_(executor),
      cancelled_(cancelled),
      last_poll_(std::chrono::steady_clock::now()) {}

void Worker::checkpoint() {
  if (cancelled_.load(std::memory_order_relaxed)) throw Cancelled{};
  if (number_ != 0 || !executor_.poll) return;
  const auto now = std::chrono::steady_clock::now();
  if (now - last_poll_ < kPollInterval) return;
  last_poll_ = now;
  executor_.poll();
}

void run_tasks(const Executor& executor, int workers, Index count,
               const std::function<void(Index, Worker&)>& task) {
  if (count <= 0) return;
  if (executor.poll) executor.poll();
  Run run(executor, count, task);
  run.start_helpers(static_cast<int>(std::min<Index>(workers, count)) - 1);
  run.work(0);
  run.wait_for_helpers();
}

}  // namespace fastirls
