//! Calling a Python objective point by point, as cheaply as the stable ABI allows.

use crate::adapter;
use crate::convert::attach_point;
use crate::plain_design::DesignShape;
use kmga_core::evaluation::{Evaluation, Order};
use kmga_core::math::linalg::is_finite;
use numpy::npyffi::{NPY_ARRAY_OWNDATA, NPY_ARRAY_WRITEABLE};
use numpy::{PyArray1, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};
use std::time::{Duration, Instant};

/// How long the GIL is held before other threads get a turn. The time is longer than Python's
/// switch interval, after which a waiting thread is sure to have asked for the GIL.
const HOLD_GIL: Duration = Duration::from_millis(20);
/// Long vectors of residuals are handed over a few at a time, to bound the memory.
const MOST_RESIDUALS: usize = 1 << 20;

/// Mirrors `kmga._evaluation.hooks.DirectCall`, which documents each field.
#[derive(FromPyObject)]
pub struct DirectCall {
    function: Py<PyAny>,
    args: Py<PyTuple>,
    to_float: Py<PyAny>,
    residuals: Option<Py<PyAny>>,
    to_design: Option<Py<PyAny>>,
}

/// How many residuals a fit's function must return for the core to take them by itself.
#[derive(Clone, Copy, PartialEq)]
enum PlainLength {
    /// No call has been made yet, so Python is asked about the first result.
    Unknown,
    Known(usize),
    /// The adapter must make the next call.
    NeedsAdapter,
}

pub struct Interpreted {
    call: DirectCall,
    /// In a fit, the adapter takes over each call that gave anything but a plain vector.
    adapter: Option<Py<PyAny>>,
    plain_length: PlainLength,
    /// With several objectives, the shape of the results that Python has checked so far.
    design_shape: Option<DesignShape>,
    /// The arguments of the last call, for the next call to reuse.
    spare: Option<Arguments>,
    clock: Clock,
    /// When the GIL was last released.
    last_yield: Instant,
}

/// A clock that skips readings among quick calls, since reading the time costs a tenth of a trivial
/// call.
struct Clock {
    last_read: Instant,
    /// The clock is read once in this many calls.
    stride: u32,
    skipped: u32,
}

impl Clock {
    /// The stride doubles while two readings lie closer together than this.
    const QUICK: Duration = Duration::from_micros(50);
    /// The cap on the stride, which bounds how late a pause is noticed if the calls turn slow.
    const LONGEST_STRIDE: u32 = 32;

    /// The time, unless this reading is skipped.
    fn read(&mut self) -> Option<Instant> {
        self.skipped += 1;
        if self.skipped < self.stride {
            return None;
        }
        let now = Instant::now();
        let quick = now - self.last_read < Self::QUICK;
        let stride = if quick { (2 * self.stride).min(Self::LONGEST_STRIDE) } else { 1 };
        *self = Self { last_read: now, stride, skipped: 0 };
        Some(now)
    }
}

/// The tuple `(x, *args)` of one call, reused for the next if the function left no trace on it.
struct Arguments {
    tuple: Py<PyTuple>,
    array: Py<PyArray1<f64>>,
    /// The address of the array's dtype when it was made.
    dtype: usize,
}

impl Arguments {
    fn new(py: Python, point: &[f64], args: &Py<PyTuple>) -> PyResult<Self> {
        let array = PyArray1::from_slice(py, point);
        let items: Vec<_> =
            std::iter::once(array.clone().into_any()).chain(args.bind(py)).collect();
        let dtype = array.dtype().as_ptr() as usize;
        Ok(Self { tuple: PyTuple::new(py, items)?.unbind(), array: array.unbind(), dtype })
    }

    /// Writes `point` into the array, unless it was kept, viewed, reshaped or otherwise changed.
    fn refill(&self, py: Python, point: &[f64]) -> bool {
        const OURS: i32 = NPY_ARRAY_OWNDATA | NPY_ARRAY_WRITEABLE;
        let array = self.array.bind(py);
        // SAFETY: we hold the GIL and strong references to both objects, and `array` is a NumPy
        // array, so its fields are readable. Counts of 1 and 2 mean that only we and the tuple
        // refer to it, and the checks show that it still owns `point.len()` contiguous doubles.
        unsafe {
            let fields = &(*array.as_array_ptr()).fields;
            let untouched = pyo3::ffi::Py_REFCNT(self.tuple.as_ptr()) == 1
                && pyo3::ffi::Py_REFCNT(array.as_ptr()) == 2
                && fields.weakreflist.is_null()
                && fields.descr as usize == self.dtype
                && fields.flags & OURS == OURS
                && fields.nd == 1
                && *fields.dimensions as usize == point.len()
                && *fields.strides as usize == size_of::<f64>();
            if untouched {
                std::ptr::copy_nonoverlapping(point.as_ptr(), fields.data.cast(), point.len());
            }
            untouched
        }
    }
}

fn plain_length(fit: &Bound<PyAny>) -> PyResult<PlainLength> {
    let length: Option<usize> = fit.call_method0(intern!(fit.py(), "plain_length"))?.extract()?;
    Ok(length.map_or(PlainLength::NeedsAdapter, PlainLength::Known))
}

impl Interpreted {
    pub fn new(call: DirectCall, adapter: Option<Py<PyAny>>) -> Self {
        let clock = Clock { last_read: Instant::now(), stride: 1, skipped: 0 };
        Self {
            call,
            adapter,
            plain_length: PlainLength::Unknown,
            design_shape: None,
            spare: None,
            clock,
            last_yield: Instant::now(),
        }
    }

    /// Appends the evaluations of the leading points.
    pub fn evaluate(
        &mut self,
        py: Python,
        order: &Order,
        dimension: usize,
        evaluations: &mut Vec<Evaluation>,
    ) -> PyResult<()> {
        let Some((fit, adapter)) = self.call.residuals.as_ref().zip(self.adapter.as_ref()) else {
            return self.values(py, order, dimension, evaluations);
        };
        let (fit, adapter) = (fit.bind(py).clone(), adapter.bind(py).clone());
        let first = evaluations.len();
        if self.plain_length != PlainLength::NeedsAdapter {
            let scope = fit.call_method0(intern!(py, "error_scope"))?;
            scope.call_method0(intern!(py, "__enter__"))?;
            let done = self.residuals(&fit, order, dimension, evaluations);
            scope.call_method1(intern!(py, "__exit__"), (py.None(), py.None(), py.None()))?;
            done?;
        }
        if self.plain_length == PlainLength::NeedsAdapter {
            // The adapter gets a single point, so that the rest of the batch can go the quick way.
            let points = &order.points[(evaluations.len() - first) * dimension..][..dimension];
            let single = Order { points, ahead: &[], pause_at: order.pause_at };
            adapter::evaluate(&adapter, &single, dimension, evaluations)?;
            self.plain_length = plain_length(&fit)?;
        }
        Ok(())
    }

    /// Appends the evaluations of a function that returns a number, or several objectives.
    fn values(
        &mut self,
        py: Python,
        order: &Order,
        dimension: usize,
        evaluations: &mut Vec<Evaluation>,
    ) -> PyResult<()> {
        for point in order.points.chunks_exact(dimension) {
            let evaluation = self.call_at(py, point).and_then(|result| self.read(result, point));
            let evaluation = evaluation.inspect_err(|error| attach_point(py, error, point))?;
            let value = evaluation.score.value;
            evaluations.push(evaluation);
            if self.must_pause(py, order.pause_at)? || value == f64::NEG_INFINITY {
                break;
            }
        }
        Ok(())
    }

    /// Converts a result. Python checks and converts any that is not of the plainest form.
    #[inline]
    fn read(&mut self, result: Bound<PyAny>, point: &[f64]) -> PyResult<Evaluation> {
        let py = result.py();
        if let Some(to_design) = &self.call.to_design {
            if let Some(plain) = self.design_shape.and_then(|shape| shape.read(&result)) {
                return Ok(plain);
            }
            let checked = to_design.bind(py).call1((result, PyArray1::from_slice(py, point)))?;
            let (objectives, constraints): (Vec<f64>, Vec<f64>) = checked.extract()?;
            let shape =
                DesignShape { objectives: objectives.len(), constraints: constraints.len() };
            // A call that has failed has no objectives, and says nothing of the shape.
            self.design_shape = (shape.objectives > 0).then_some(shape).or(self.design_shape);
            let evaluation = Evaluation::of_objectives(objectives.into());
            return Ok(Evaluation { constraints: constraints.into(), ..evaluation });
        }
        Ok(Evaluation::of_value(match result.cast::<PyFloat>() {
            Ok(float) => float.value(),
            Err(_) => self.call.to_float.bind(py).call1((result,))?.extract()?,
        }))
    }

    /// Appends the evaluations of a fit, up to the first call that raises or returns anything but a
    /// plain vector. The outcome of that call is left with `fit`, where the adapter will find it.
    fn residuals(
        &mut self,
        fit: &Bound<PyAny>,
        order: &Order,
        dimension: usize,
        evaluations: &mut Vec<Evaluation>,
    ) -> PyResult<()> {
        let (py, mut numbers) = (fit.py(), 0);
        for point in order.points.chunks_exact(dimension) {
            let result = self.call_at(py, point);
            let array = result.as_ref().ok().and_then(|any| any.cast_exact::<PyArray1<f64>>().ok());
            let vector = array.and_then(|array| array.to_vec().ok());
            if self.plain_length == PlainLength::Unknown
                && let Some(first) =
                    vector.as_ref().filter(|first| !first.is_empty() && is_finite(first))
            {
                fit.call_method1(intern!(py, "note_first_result"), (first.len(),))?;
                self.plain_length = plain_length(fit)?;
            }
            let Some(residuals) =
                vector.filter(|found| self.plain_length == PlainLength::Known(found.len()))
            else {
                self.plain_length = PlainLength::NeedsAdapter;
                let point = PyArray1::from_slice(py, point);
                match result {
                    Ok(returned) => fit.call_method1("leave_result", (point, returned))?,
                    Err(error) => fit.call_method1("leave_error", (point, error.into_value(py)))?,
                };
                break;
            };
            numbers += residuals.len();
            evaluations.push(Evaluation::of_residuals(residuals.into()));
            if self.must_pause(py, order.pause_at)? || numbers > MOST_RESIDUALS {
                break;
            }
        }
        Ok(())
    }

    #[inline]
    fn call_at<'py>(&mut self, py: Python<'py>, point: &[f64]) -> PyResult<Bound<'py, PyAny>> {
        let arguments = match &mut self.spare {
            Some(spare) if spare.refill(py, point) => spare,
            slot => slot.insert(Arguments::new(py, point, &self.call.args)?),
        };
        self.call.function.bind(py).call1(arguments.tuple.bind(py))
    }

    /// Looks for Ctrl-C and lets other threads run, since a function written in C never gives the
    /// interpreter a chance to. Returns whether the time for a pause has come.
    #[inline]
    fn must_pause(&mut self, py: Python, pause_at: Option<Instant>) -> PyResult<bool> {
        py.check_signals()?;
        let Some(now) = self.clock.read() else { return Ok(false) };
        if now - self.last_yield >= HOLD_GIL {
            py.detach(|| ());
            self.last_yield = Instant::now();
        }
        Ok(pause_at.is_some_and(|due| now >= due))
    }
}
