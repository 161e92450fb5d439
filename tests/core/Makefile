# The core without R: every folder of src/, against plain Armadillo and LAPACK. This needs GNU make.
# If the headers of Armadillo and doctest are in an unusual place, name it in CPPFLAGS.
ROOT := ../..
BUILD ?= $(ROOT)/.lib/core
CXXFLAGS ?= -O2
LDLIBS ?= -llapack -lblas
FLAGS := -std=c++17 -pthread -I$(ROOT)/src -DFASTIRLS_WITHOUT_R -DARMA_DONT_USE_WRAPPER $(CPPFLAGS)
SOURCES := $(shell $(ROOT)/tools/objects.sh | cut -d' ' -f1 | grep / | grep -v _bindings)
CORE := $(patsubst %.cpp,$(BUILD)/%.o,$(SOURCES))
TESTS := $(patsubst %.cpp,$(BUILD)/%.o,main.cpp $(wildcard test_*.cpp) $(EXTRA))

.PHONY: tests algebra_benchmark has-libraries
tests algebra_benchmark: %: $(BUILD)/%$(EXE)

$(BUILD)/tests$(EXE): $(CORE) $(TESTS)
	$(CXX) -pthread $(CXXFLAGS) $^ $(LDLIBS) -o $@

$(BUILD)/algebra_benchmark: $(CORE) $(BUILD)/algebra_benchmark.o
	$(CXX) -pthread $(CXXFLAGS) $^ $(LDLIBS) -o $@

# Below this level GCC fuses no multiply with an add, so the kernels would not be the package's.
$(BUILD)/targets/%.o: override CXXFLAGS += -O2

vpath %.cpp $(ROOT)/src
$(BUILD)/%.o: %.cpp
	@mkdir -p $(@D)
	$(CXX) $(FLAGS) $(CXXFLAGS) -MMD -MP -c $< -o $@

has-libraries:
	$(CXX) $(FLAGS) -x c++ -E -include armadillo -include doctest/doctest.h /dev/null >/dev/null

-include $(wildcard $(BUILD)/*.d $(BUILD)/*/*.d)
