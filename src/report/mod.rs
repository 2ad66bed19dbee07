//! Plots and pages: static SVG in one HTML file that needs no script and no network.

mod page;
mod plot;

pub use page::{Page, escape};
pub use plot::{Axis, Mark, Plot, Series};
