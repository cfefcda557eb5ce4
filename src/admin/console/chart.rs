//! The overview's chart: stacked bars in SVG. Widths are in percent, so that it fits any screen
//! without scaling its text.

use chrono::{DateTime, TimeDelta, Timelike, Utc};
use maud::{Markup, html};

use super::series::Series;
use super::widgets::number;

/// The bars' room in pixels: from the top grid line down to the base line.
const TOP: f64 = 8.0;
const HEIGHT: f64 = 200.0;
const GRID_LINES: i64 = 4;

pub(super) struct Bar {
    pub start: DateTime<Utc>,
    /// By series.
    pub counts: [i64; 4],
    /// The trace of this bar's mail.
    pub link: String,
}

pub(super) fn draw(bars: &[Bar], step: TimeDelta) -> Markup {
    let totals = bars.iter().map(|bar| bar.counts.iter().sum());
    let interval = grid_interval(totals.max().unwrap_or(0));
    let y = |value: i64| TOP + HEIGHT * (1.0 - value as f64 / (interval * GRID_LINES) as f64);
    let percent = |bars_wide: f64| format!("{:.2}%", 100.0 * bars_wide / bars.len() as f64);
    let labels = bars
        .iter()
        .enumerate()
        .filter_map(|(index, bar)| Some((index, label(index, bar.start, step)?)));
    html! {
        // The table below says the same to a screen reader, and to the keyboard.
        svg.chart aria-hidden="true" {
            @for value in (0..=GRID_LINES).map(|line| line * interval) {
                line x1="0" x2="100%" y1=(y(value)) y2=(y(value)) {}
                text.scale x="-8" y=(y(value) + 4.0) { (short(value)) }
            }
            @for (index, bar) in bars.iter().enumerate() {
                a href=(bar.link) tabindex="-1" {
                    title {
                        (when(bar))
                        @for series in Series::ALL {
                            "\n" (series.name()) ": " (number(bar.counts[series as usize]))
                        }
                    }
                    rect.column x=(percent(index as f64)) width=(percent(1.0)) y=(TOP) height=(HEIGHT) {}
                    @for series in Series::ALL.into_iter().filter(|series| bar.counts[*series as usize] > 0) {
                        @let below: i64 = bar.counts[..series as usize].iter().sum();
                        @let top = y(below + bar.counts[series as usize]);
                        rect class=(series.tone()) x=(percent(index as f64 + 0.14)) width=(percent(0.72))
                            y=(format!("{top:.1}")) height=(format!("{:.1}", (y(below) - top).max(1.0))) {}
                    }
                }
            }
            @for (nth, (index, label)) in labels.enumerate() {
                text.minor[nth % 2 == 1] x=(percent(index as f64 + 0.5)) y=(TOP + HEIGHT + 20.0) { (label) }
            }
        }
        details.figures {
            summary { "Show as a table" }
            table {
                tr {
                    th scope="col" { "From" }
                    @for series in Series::ALL { th scope="col" { (series.name()) } }
                }
                @for bar in bars {
                    tr {
                        th scope="row" { a href=(bar.link) { (when(bar)) } }
                        @for count in bar.counts { td { (number(count)) } }
                    }
                }
            }
        }
    }
}

/// The least round distance between grid lines at which they span `highest`.
fn grid_interval(highest: i64) -> i64 {
    let mut round = (0..17).flat_map(|power| [1, 2, 3, 5].map(|factor| factor * 10_i64.pow(power)));
    round
        .find(|interval| interval * GRID_LINES >= highest)
        .unwrap_or(i64::MAX / GRID_LINES)
}

fn short(value: i64) -> String {
    match value {
        1_000_000.. => format!("{}M", value as f64 / 1e6),
        1000.. => format!("{}k", value as f64 / 1e3),
        _ => value.to_string(),
    }
}

/// About seven labels on each axis.
fn label(index: usize, start: DateTime<Utc>, step: TimeDelta) -> Option<String> {
    let (is_due, form) = match step.num_hours() {
        ..=1 => (start.hour().is_multiple_of(3), "%H:%M"),
        2..24 => (start.hour() == 0, "%a %-d"),
        _ => (index.is_multiple_of(4), "%-d %b"),
    };
    is_due.then(|| start.format(form).to_string())
}

fn when(bar: &Bar) -> String {
    bar.start.format("%-d %b %H:%M").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_grid_is_round_and_spans_the_highest_bar() {
        assert_eq!(
            [0, 4, 5, 21, 1200, 1201].map(grid_interval),
            [1, 1, 2, 10, 300, 500]
        );
        assert_eq!([900, 1500, 2_000_000].map(short), ["900", "1.5k", "2M"]);
    }

    #[test]
    fn series_stack_from_the_base_line() {
        let bar = Bar {
            start: DateTime::UNIX_EPOCH,
            counts: [2, 0, 1, 0],
            link: "/".into(),
        };
        let svg = draw(&[bar], TimeDelta::hours(1)).0;
        let good = r#"<rect class="good" x="14.00%" width="72.00%" y="108.0" height="100.0">"#;
        let bad = r#"<rect class="bad" x="14.00%" width="72.00%" y="58.0" height="50.0">"#;
        assert!(svg.contains(good), "{svg}");
        assert!(svg.contains(bad), "{svg}");
    }
}
