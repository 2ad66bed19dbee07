//! Plots and pages: static SVG in one HTML file that needs no network.

mod explorer;
mod overview;
mod page;
mod plot;
mod tracks;

pub use overview::Overview;
pub use page::{Page, escape};
pub use plot::{Axis, Mark, Plot, Series};
