//! `kmga._core`: a thin layer between the Python package and `kmga_core`.

mod adapter;
mod compiled;
mod convert;
mod fit;
mod front;
mod hooks;
mod host;
mod interpreted;
mod likelihood;
mod observer;
mod plain_design;
mod probe;
mod problem;
mod record;
mod region;
mod report;
mod run;
mod sampling;
mod session;
mod settings;
mod shutdown;
mod signals;
mod stack;
mod supervised;
mod watchdog;

#[pyo3::pymodule(gil_used = true)]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::compiled::claim_error;
    #[pymodule_export]
    use crate::front::{ceilings, hypervolume, non_dominated};
    #[pymodule_export]
    use crate::likelihood::{deviance_residuals, loss_slopes, means_of_residuals, sandwich};
    #[pymodule_export]
    use crate::probe::{Halted, Probe};
    #[pymodule_export]
    use crate::problem::Function;
    #[pymodule_export]
    use crate::region::Region;
    #[pymodule_export]
    use crate::run::Run;
    #[pymodule_export]
    use crate::sampling::{check_bounds, kmeans, sample};
    #[pymodule_export]
    use crate::stack::{StackPlan, default_threads};
    #[pymodule_export]
    use crate::supervised::Supervised;
    #[pymodule_export]
    use crate::watchdog::{end_with_parent, end_worker};

    #[pymodule_init]
    fn add_constants(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
        module.add("REVISION", kmga_core::checkpoint::REVISION)?;
        module.add("DENSE_UP_TO", kmga_core::local::bfgs::DENSE_UP_TO)?;
        module.add("MAX_VARIABLES", kmga_core::error::MAX_VARIABLES)?;
        module.add("EQUALITY_TOLERANCE", kmga_core::model::region::EQUALITY_TOLERANCE)?;
        module.add("MAX_POINTS", kmga_core::error::MAX_POINTS)?;
        module.add("MAX_NUMBERS", kmga_core::error::MAX_NUMBERS)?;
        module.add("FINAL_CALLS_PER_PARAMETER", kmga_core::fit::SMOOTH_CALLS_PER_PARAMETER)?;
        module.add("ON_BOUND_SHARE", kmga_core::fit::ON_BOUND_SHARE)?;
        module.add("PUBLISHED", kmga_problems::PUBLISHED)
    }
}
