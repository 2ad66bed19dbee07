//! Line and scatter plots as inline SVG. Their colours come from the page's style sheet.

use std::fmt::Write as _;

use super::escape;

const WIDTH: f64 = 520.0;
const HEIGHT: f64 = 320.0;
const LEFT: f64 = 66.0;
const RIGHT: f64 = WIDTH - 22.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 44.0;
const COLOURS: usize = 7;
/// A line with more points than this has no markers.
const MARKED_POINTS: usize = 30;
/// A shape for each colour, so that colour is never the only difference.
const MARKERS: [&str; COLOURS] = [
    "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "m-3-3h6v6h-6z",
    "m0-4.5l4 7.5h-8z",
    "m0-4.5l4.5 4.5l-4.5 4.5l-4.5-4.5z",
    "m0 4.5l4-7.5h-8z",
    "m4.5 0l-7.5 4v-8z",
    "m-4.5 0l7.5 4v-8z",
];

/// An axis. It covers the data unless it is given a range.
#[derive(Clone, Debug)]
pub struct Axis {
    label: String,
    logarithmic: bool,
    range: Option<(f64, f64)>,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    /// An axis that includes zero.
    pub fn linear(label: &str) -> Self {
        Self { label: label.into(), logarithmic: false, range: None, ticks: Vec::new() }
    }

    /// An axis that leaves out values that are not positive.
    pub fn log(label: &str) -> Self {
        Self { logarithmic: true, ..Self::linear(label) }
    }

    /// Shows these values only.
    pub fn range(self, low: f64, high: f64) -> Self {
        Self { range: Some((low, high)), ..self }
    }

    /// Puts ticks with these labels at these values, and no others.
    pub fn ticks(self, ticks: impl IntoIterator<Item = (f64, String)>) -> Self {
        Self { ticks: ticks.into_iter().collect(), ..self }
    }

    fn shows(&self, value: f64) -> bool {
        self.warp(value).is_finite() && self.range.is_none_or(|(low, high)| (low..=high).contains(&value))
    }

    fn warp(&self, value: f64) -> f64 {
        if self.logarithmic { value.log10() } else { value }
    }

    fn fit(&self, values: impl Iterator<Item = f64>) -> Scale<'_> {
        let zero = (!self.logarithmic && self.ticks.is_empty()).then_some(0.0);
        let ends: Vec<f64> = match self.range {
            Some((low, high)) => vec![low, high],
            None => values.chain(zero).collect(),
        };
        let warped = || ends.iter().map(|&value| self.warp(value)).filter(|value| value.is_finite());
        let mut low = warped().reduce(f64::min).unwrap_or(0.0);
        let mut high = warped().reduce(f64::max).filter(|&high| high > low).unwrap_or(low + 1.0);
        let step = round_step((high - low) / 6.0);
        if self.range.is_none() && zero.is_some() {
            (low, high) = ((low / step + 1e-9).floor() * step, (high / step - 1e-9).ceil() * step);
        } else if self.range.is_none() {
            (low, high) = (low - 0.04 * (high - low), high + 0.04 * (high - low));
        }
        let multiples = |step: f64| {
            ((low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64).map(move |i| i as f64 * step)
        };
        let round_values: Vec<f64> = match high - low {
            _ if !self.logarithmic => multiples(step).collect(),
            3.0.. => multiples(step.ceil()).map(|power| 10f64.powf(power)).collect(),
            0.8.. => {
                (-1..5).flat_map(|i| [1.0, 2.0, 5.0].map(|m| m * 10f64.powf(low.floor() + f64::from(i)))).collect()
            }
            _ => {
                let step = round_step((10f64.powf(high) - 10f64.powf(low)) / 6.0);
                (0..8).map(|i| ((10f64.powf(low) / step).ceil() + f64::from(i)) * step).collect()
            }
        };
        let mut ticks = self.ticks.clone();
        if ticks.is_empty() {
            ticks.extend(round_values.into_iter().map(|value| (value, short(value))));
        }
        ticks.retain(|tick| (low - 1e-9..=high + 1e-9).contains(&self.warp(tick.0)));
        Scale { axis: self, low, high, ticks }
    }
}

/// An axis that has been fitted to the data.
struct Scale<'a> {
    axis: &'a Axis,
    low: f64,
    high: f64,
    ticks: Vec<(f64, String)>,
}

impl Scale<'_> {
    fn place(&self, value: f64, from: f64, to: f64) -> f64 {
        from + (to - from) * (self.axis.warp(value) - self.low) / (self.high - self.low)
    }
}

/// The least of 1, 2 or 5 times a power of ten that is at least `rough`.
fn round_step(rough: f64) -> f64 {
    let power = 10f64.powf(rough.log10().floor());
    [1.0, 2.0, 5.0].into_iter().map(|m| m * power).find(|&step| step >= rough * (1.0 - 1e-9)).unwrap_or(10.0 * power)
}

/// A tick's number in few characters.
fn short(value: f64) -> String {
    let (unit, suffix) = match value.abs() {
        0.0 => return "0".into(),
        ..0.000_099 | 1e15.. => return format!("{value:.0e}"),
        1e12.. => (1e12, "T"),
        1e9.. => (1e9, "G"),
        1e6.. => (1e6, "M"),
        1e3.. => (1e3, "k"),
        _ => (1.0, ""),
    };
    format!("{}{suffix}", (value / unit * 1e6).round() / 1e6)
}

/// How a series is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    /// A line, with markers if its points are few.
    Line,
    /// A dashed line with no markers, for a reference.
    Dashed,
    /// Markers alone.
    Points,
    /// Small translucent dots, for thousands of points.
    Cloud,
}

/// Points with a name. One whose name is empty stays out of the legend.
#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    mark: Mark,
    points: Vec<(f64, f64)>,
    colour: Option<usize>,
}

impl Series {
    pub fn new(name: &str, mark: Mark, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.into(), mark, points: points.into_iter().collect(), colour: None }
    }

    /// Takes the colour of the series with this number, counted from 0, instead of its own.
    pub fn colour(self, number: usize) -> Self {
        Self { colour: Some(number), ..self }
    }

    /// Draws points that are given in pixels, with markers at `marked`.
    fn draw(&self, number: usize, points: &[(f64, f64)], marked: &[(f64, f64)]) -> String {
        let colour = self.colour.unwrap_or(number) % COLOURS;
        let path = |points: &[(f64, f64)], shape: &str| -> String {
            points.iter().map(|(x, y)| format!("M{x:.1} {y:.1}{shape}")).collect()
        };
        let line = |dashes: &str| {
            let corners: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
            let corners = corners.join(" ");
            format!(r#"<polyline points="{corners}" fill="none" stroke-width="2" stroke-linejoin="round"{dashes}/>"#)
        };
        let markers = || format!(r#"<path stroke="none" d="{}"/>"#, path(marked, MARKERS[colour]));
        let shapes = match self.mark {
            Mark::Line if self.points.len() <= MARKED_POINTS => line("") + &markers(),
            Mark::Line => line(""),
            Mark::Dashed => line(r#" stroke-dasharray="6 4""#),
            Mark::Points => markers(),
            // One path is painted once however it overlaps itself, so it takes several for density to show.
            Mark::Cloud => (marked.chunks(marked.len().div_ceil(16).max(1)))
                .map(|dots| path(dots, "h0"))
                .map(|dots| format!(r#"<path stroke-width="3" stroke-linecap="round" opacity=".4" d="{dots}"/>"#))
                .collect(),
        };
        format!(r#"<g style="fill:var(--c{colour});stroke:var(--c{colour})">{shapes}</g>"#)
    }
}

/// Series on two axes.
#[derive(Clone, Debug)]
pub struct Plot {
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
}

impl Plot {
    pub fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, series: Vec::new() }
    }

    /// Adds series, which take the colours in turn.
    pub fn with(mut self, series: impl IntoIterator<Item = Series>) -> Self {
        self.series.extend(series);
        self
    }

    fn shown<'a>(&'a self, series: &'a Series) -> impl Iterator<Item = (f64, f64)> + 'a {
        series.points.iter().copied().filter(|&(x, y)| self.x.shows(x) && self.y.shows(y))
    }

    /// A `figure` element with the title, the drawing and the legend.
    pub fn html(&self) -> String {
        let all = || self.series.iter().flat_map(|series| self.shown(series));
        let (across, up) = (self.x.fit(all().map(|point| point.0)), self.y.fit(all().map(|point| point.1)));
        let title = escape(&self.title);
        let mut html = format!(
            r#"<figure><figcaption>{title}</figcaption><svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{title}">"#
        );
        for (value, label) in &across.ticks {
            let (x, y) = (across.place(*value, LEFT, RIGHT), BOTTOM + 17.0);
            let _ = write!(html, r#"<path class="grid" d="M{x:.1} {TOP}V{BOTTOM}"/>"#);
            let _ = write!(html, r#"<text x="{x:.1}" y="{y}" text-anchor="middle">{}</text>"#, escape(label));
        }
        for (value, label) in &up.ticks {
            let (x, y) = (LEFT - 7.0, up.place(*value, BOTTOM, TOP));
            let _ = write!(html, r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/>"#);
            let _ = write!(html, r#"<text x="{x}" y="{y:.1}" dy="4" text-anchor="end">{}</text>"#, escape(label));
        }
        let _ = write!(html, r#"<path class="grid" fill="none" d="M{LEFT} {TOP}H{RIGHT}V{BOTTOM}H{LEFT}z"/>"#);
        for (axis, transform) in [
            (&self.x, format!("translate({} {})", (LEFT + RIGHT) / 2.0, HEIGHT - 6.0)),
            (&self.y, format!("translate(13 {})rotate(-90)", (TOP + BOTTOM) / 2.0)),
        ] {
            let _ =
                write!(html, r#"<text transform="{transform}" text-anchor="middle">{}</text>"#, escape(&axis.label));
        }
        let mut legend = String::new();
        for (number, series) in self.series.iter().enumerate() {
            let pixels: Vec<_> =
                self.shown(series).map(|(x, y)| (across.place(x, LEFT, RIGHT), up.place(y, BOTTOM, TOP))).collect();
            html.push_str(&series.draw(number, &pixels, &pixels));
            if !series.name.is_empty() {
                let sample = series.draw(number, &[(0.0, 6.0), (26.0, 6.0)], &[(13.0, 6.0)]);
                let _ =
                    write!(legend, r#"<li><svg width="26" height="12">{sample}</svg>{}</li>"#, escape(&series.name));
            }
        }
        format!("{html}</svg><ul class=\"legend\">{legend}</ul></figure>\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis, values: &[f64]) -> Vec<String> {
        axis.fit(values.iter().copied()).ticks.into_iter().map(|tick| tick.1).collect()
    }

    #[test]
    fn ticks_are_round_numbers_that_cover_the_data() {
        assert_eq!(labels(Axis::linear(""), &[0.07, 0.29]), ["0", "0.05", "0.1", "0.15", "0.2", "0.25", "0.3"]);
        assert_eq!(labels(Axis::linear("").range(-1.0, 1.0), &[]), ["-1", "-0.5", "0", "0.5", "1"]);
        assert_eq!(labels(Axis::log(""), &[10.0, 1e5]), ["10", "100", "1k", "10k", "100k"]);
        assert_eq!(labels(Axis::log(""), &[16.0, 256.0]), ["20", "50", "100", "200"]);
    }

    #[test]
    fn points_land_on_their_pixels_and_impossible_ones_are_left_out() {
        let points = [(1.0, 0.0), (0.0, 1.0), (f64::NAN, 1.0), (100.0, 2.0)];
        let plot = Plot::new("", Axis::log("").range(1.0, 100.0), Axis::linear(""));
        assert!(plot.with([Series::new("a", Mark::Line, points)]).html().contains(r#""66.0,276.0 498.0,10.0""#));
    }

    #[test]
    fn no_data_and_one_point_still_draw() {
        for points in [vec![], vec![(5.0, 0.0)]] {
            let plot = Plot::new("", Axis::log(""), Axis::linear("")).with([Series::new("", Mark::Cloud, points)]);
            assert!(!plot.html().contains("NaN") && !plot.html().contains("inf"));
        }
    }
}
