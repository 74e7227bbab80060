#include <future>

#include "harness.hpp"
#include "stored.hpp"

using namespace testing;

TEST(many_threads_share_one_model) {
  for_stored([](Stored& stored) {
    Numbers alone(stored.model, stored.count);
    alone.compute(stored.model, stored.workspace, stored.points.data());
    const auto repeat = [&] {
      certrom_workspace* own = nullptr;
      bool same = certrom_workspace_create(stored.model, &own, nullptr) == CERTROM_OK;
      Numbers got(stored.model, stored.count);
      for (int round = 0; same && round < 2; ++round) {
        got.compute(stored.model, own, stored.points.data());
        same = got == alone;
      }
      certrom_workspace_free(own);
      return same;
    };
    std::vector<std::future<bool>> threads;
    for (int i = 0; i < 12; ++i) threads.push_back(std::async(std::launch::async, repeat));
    for (auto& thread : threads) CHECK(thread.get());
  });
}

TEST(threads_load_and_free_at_once) {
  const std::string bytes = read_file(stored_path("residual.certrom"));
  const auto load = [&] {
    certrom_model* model = nullptr;
    const certrom_code code = certrom_load_memory(bytes.data(), bytes.size(), &model, nullptr);
    certrom_model_free(model);
    return code;
  };
  std::vector<std::future<certrom_code>> threads;
  for (int i = 0; i < 8; ++i) threads.push_back(std::async(std::launch::async, load));
  for (auto& thread : threads) CHECK(thread.get() == CERTROM_OK);
}

TEST(a_batch_does_not_depend_on_its_threads) {
  constexpr std::size_t kCount = 12001;  // enough work for three threads
  const Stored stored("energy");
  const std::vector<double> points = stored.repeated_points(kCount);
  Numbers one(stored.model, kCount), many(stored.model, kCount);
  one.compute(stored.model, stored.workspace, points.data());
  certrom_workspace_set_threads(stored.workspace, 5);
  many.compute(stored.model, stored.workspace, points.data());
  CHECK(many == one);
}
