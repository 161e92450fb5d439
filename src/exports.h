// The functions that R calls, which bindings/ defines. Rcpp::compileAttributes() reads only the top
// of src/, so they are declared here. Nothing includes this file.

// bindings/design.cpp
// [[Rcpp::export(rng = false)]]
Rcpp::List design_scaling(SEXP design, SEXP weights);
// [[Rcpp::export(rng = false)]]
SEXP design_multiply(SEXP design, const Rcpp::NumericMatrix& coefficients, int threads);
// [[Rcpp::export(rng = false)]]
SEXP design_row_variances(SEXP design, SEXP variance, int threads);
// [[Rcpp::export(rng = false)]]
SEXP design_gram(SEXP design, SEXP weights, int threads);
// [[Rcpp::export(rng = false)]]
SEXP design_expand(SEXP design, SEXP multipliers, SEXP dimnames, int threads);
// [[Rcpp::export(rng = false)]]
SEXP design_group_sums(SEXP design, SEXP multipliers, SEXP groups);
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix cross_product(const Rcpp::NumericMatrix& x, const Rcpp::NumericMatrix& y,
                                  int threads);
// [[Rcpp::export(rng = false)]]
SEXP root_covariance(SEXP root, const std::vector<int>& columns, SEXP scaling, SEXP names,
                     int threads);
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix unstandardise_columns(const Rcpp::NumericMatrix& coefficients, SEXP scaling);

// bindings/effects.cpp
// [[Rcpp::export(rng = false)]]
SEXP dense_codes(SEXP x, SEXP outer = R_NilValue);
// [[Rcpp::export(rng = false)]]
Rcpp::List perfect_groups(SEXP factors, SEXP family, SEXP response, int threads);
// [[Rcpp::export(rng = false)]]
std::vector<int> effects_components(SEXP pair, SEXP weights);
// [[Rcpp::export(rng = false)]]
SEXP effects_null_space(SEXP factors, SEXP weights, int threads, SEXP kept = R_NilValue);
// [[Rcpp::export(rng = false)]]
SEXP effects_slope(SEXP factors, SEXP x, SEXP weights, int threads);
// [[Rcpp::export(rng = false)]]
SEXP effects_redundancy(SEXP factors, SEXP weights, int threads);
// [[Rcpp::export(rng = false)]]
SEXP effects_leverages(SEXP factors, const Rcpp::NumericVector& weights, int threads);
// [[Rcpp::export(rng = false)]]
Rcpp::List effects_solve(SEXP factors, const Rcpp::NumericVector& weights, const arma::mat& sides,
                         SEXP control, int threads);
// [[Rcpp::export(rng = false)]]
SEXP effects_residuals(SEXP design, const Rcpp::NumericMatrix& projections, int threads,
                       SEXP multipliers = R_NilValue, SEXP groups = R_NilValue);

// bindings/family.cpp
// [[Rcpp::export(rng = false)]]
SEXP standard_description(SEXP family, SEXP remembered);
// [[Rcpp::export(rng = false)]]
Rcpp::List family_traits(SEXP description);
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector response_totals(SEXP response);
// [[Rcpp::export(rng = false)]]
SEXP family_residuals(SEXP family, SEXP response, SEXP mu, bool pearson, int threads);
// [[Rcpp::export(rng = false)]]
Rcpp::List family_values(SEXP family, std::vector<double> eta, std::vector<double> y,
                         std::vector<double> mu);

// bindings/fit.cpp
// [[Rcpp::export(rng = false)]]
SEXP engine_fit(SEXP task, SEXP control, SEXP start, SEXP fixed, bool keep_rows, SEXP row_names);
// [[Rcpp::export(rng = false)]]
SEXP engine_separation(SEXP task, SEXP control, SEXP fixed);
// [[Rcpp::export(rng = false)]]
SEXP engine_observed_root(SEXP task, SEXP control, SEXP coefficients, SEXP fixed);
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector engine_statistics(SEXP task, SEXP coefficients, bool with_gram = false);
// [[Rcpp::export(rng = false)]]
SEXP engine_rows(SEXP task, SEXP previous, SEXP coefficients);
// [[Rcpp::export(rng = false)]]
SEXP engine_theta(SEXP task, SEXP control, SEXP start, double initial);
// [[Rcpp::export(rng = false)]]
SEXP engine_power(SEXP task, SEXP control, SEXP start, const std::vector<double>& ends);
// [[Rcpp::export(rng = false)]]
std::vector<double> engine_sweep(SEXP task, const std::vector<double>& request);
// [[Rcpp::export(rng = false)]]
std::vector<double> engine_merge(const std::vector<double>& first,
                                 const std::vector<double>& second);

// bindings/frame.cpp
// [[Rcpp::export(rng = false)]]
Rcpp::CharacterVector column_kinds(SEXP columns);
// [[Rcpp::export(rng = false)]]
Rcpp::List without_rows(const Rcpp::List& columns, const std::vector<int>& omitted, int threads,
                        SEXP names = R_NilValue);
// [[Rcpp::export(rng = false)]]
std::vector<bool> levels_present(SEXP codes, int levels);
// [[Rcpp::export(rng = false)]]
Rcpp::List sums_by_code(const Rcpp::List& codes, const std::vector<int>& counts, SEXP weights,
                        SEXP offset);
// [[Rcpp::export(rng = false)]]
Rcpp::List distinct_strings(SEXP strings);
// [[Rcpp::export(rng = false)]]
SEXP integer64_values(SEXP x);
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector summarise_values(SEXP x, double count);
// [[Rcpp::export(rng = false)]]
SEXP double_rows(SEXP x, int rows, SEXP names, int threads);
// [[Rcpp::export(rng = false)]]
void overwrite_rows(SEXP x, const std::vector<int>& rows, SEXP values);
// [[Rcpp::export(rng = false)]]
SEXP weighted_rows(SEXP weights, SEXP x, int rows, int threads);

// bindings/groups.cpp
// [[Rcpp::export(rng = false)]]
SEXP engine_strata(SEXP task, SEXP coefficients);
// [[Rcpp::export(rng = false)]]
SEXP engine_gee(SEXP task, SEXP control, SEXP start, SEXP fixed, SEXP options);

// bindings/likelihood.cpp
// [[Rcpp::export(rng = false)]]
SEXP engine_maximum(SEXP task, SEXP control, SEXP start, SEXP fixed, bool with_covariance);
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix engine_predictor_scores(SEXP task, SEXP parameters);
// [[Rcpp::export(rng = false)]]
SEXP engine_columns(SEXP task, SEXP control);
// [[Rcpp::export(rng = false)]]
std::vector<double> latent_quantile(std::vector<double> p, const std::string& link);
// [[Rcpp::export(rng = false)]]
SEXP interval_probabilities(const Rcpp::NumericVector& eta, std::vector<double> cuts,
                            const std::string& link, int threads);

// bindings/machine.cpp
// [[Rcpp::export(rng = false)]]
std::vector<std::string> simd_targets();
// [[Rcpp::export(rng = false)]]
std::string simd_use(const std::string& name);
// [[Rcpp::export(rng = false)]]
int core_count();
// [[Rcpp::export(rng = false)]]
std::vector<double> burn_multiply_adds(double count, int threads);

// bindings/many.cpp
// [[Rcpp::export(rng = false)]]
SEXP engine_members(SEXP task, SEXP control, SEXP fixed, SEXP given, SEXP plan);

// bindings/mixed.cpp
// [[Rcpp::export(rng = false)]]
SEXP engine_mixed(SEXP task, SEXP control, SEXP fixed, SEXP options);
// [[Rcpp::export(rng = false)]]
SEXP engine_effect_covariance(SEXP random, SEXP information, SEXP lambda, int threads);

// bindings/path.cpp
// [[Rcpp::export(rng = false)]]
SEXP engine_path(SEXP task, SEXP control, SEXP penalty, SEXP lambda, int folds, SEXP report,
                 SEXP effects);
// [[Rcpp::export(rng = false)]]
std::vector<double> engine_deviances(SEXP task, const arma::mat& coefficients);
// [[Rcpp::export(rng = false)]]
Rcpp::List engine_fold_totals(SEXP task, int folds);

// bindings/scan.cpp
// [[Rcpp::export(rng = false)]]
Rcpp::List scan_columns(SEXP columns, int rows, int threads);
// [[Rcpp::export(rng = false)]]
std::vector<int> shared_elements(SEXP first, SEXP second);

// bindings/shortcut.cpp
// [[Rcpp::export(rng = false)]]
SEXP as_matrix_fit(SEXP components, SEXP x);
// [[Rcpp::export(rng = false)]]
SEXP shortcut_terms(SEXP design, SEXP y, SEXP weights, SEXP family, SEXP row_names, SEXP fixed);
// [[Rcpp::export(rng = false)]]
SEXP shortcut_matrix(SEXP x, SEXP y, SEXP weights, SEXP offset, SEXP family, SEXP intercept,
                     SEXP state);

// bindings/store.cpp
// [[Rcpp::export(rng = false)]]
SEXP deferred_rows(SEXP column, SEXP omitted, double checksum);
// [[Rcpp::export(rng = false)]]
void copy_deferred_rows();
// [[Rcpp::init]]
void register_deferred(DllInfo* library);
// [[Rcpp::init]]
void register_stored_views(DllInfo* dll);
// [[Rcpp::export(rng = false)]]
SEXP write_vectors(const std::string& path, const Rcpp::List& vectors);
// [[Rcpp::export(rng = false)]]
std::vector<double> vector_checksums(const Rcpp::List& vectors);
// [[Rcpp::export(rng = false)]]
SEXP read_vectors(SEXP forms, Rcpp::RawVector buffer, int threads);
// [[Rcpp::export(rng = false)]]
std::vector<int> match_views(const Rcpp::List& vectors, const Rcpp::List& views);
// [[Rcpp::export(rng = false)]]
double crc32_of(const Rcpp::RawVector& bytes, double before);
// [[Rcpp::export(rng = false)]]
int lock_file(const std::string& path);
// [[Rcpp::export(rng = false)]]
void unlock_file(int descriptor);

// bindings/terms.cpp
// [[Rcpp::init]]
void register_sparse_pattern(DllInfo* dll);
// [[Rcpp::export(rng = false)]]
SEXP pattern_matrix(const Rcpp::List& positions, const Rcpp::List& values,
                    const Rcpp::List& dimnames);

// bindings/text.cpp
// [[Rcpp::export(rng = false)]]
Rcpp::List text_columns(const Rcpp::List& blocks, SEXP layout, const std::vector<int>& fields,
                        const std::vector<unsigned>& allowed, std::vector<unsigned> seen,
                        double line, SEXP scratch, int threads);
// [[Rcpp::export(rng = false)]]
Rcpp::List leading_records(const Rcpp::RawVector& block, SEXP layout, int count);
// [[Rcpp::export(rng = false)]]
Rcpp::List read_cells(const Rcpp::CharacterVector& cells, SEXP layout);
