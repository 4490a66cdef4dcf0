//! Draws a chart as SVG.

use anyhow::Result;
use maud::{Markup, PreEscaped, html};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::Scale;
use super::{Chart, GREY, Mark, MarkKind, RED, Series, Style, Unit, readout};
use crate::report::escape::printable;

/// Plotters rounds to whole pixels, which makes lines jagged. So all is drawn larger, and shrunk.
const ZOOM: i32 = 4;
const WIDTH: i32 = 540;
const PLOT_LEFT: i32 = 58;
const PLOT_WIDTH: i32 = 458;
const PLOT_TOP: i32 = 22;
const PLOT_HEIGHT: i32 = 186;
const LINE_HEIGHT: i32 = 19;
/// The room that a character is given. The reader's font is not known.
const CHARACTER_WIDTH: f64 = 6.6;
const FONT: &str = "system-ui, -apple-system, Segoe UI, Inter, Helvetica, Arial, sans-serif";
const INK: RGBColor = RGBColor(51, 65, 85);
const GRID: RGBColor = RGBColor(226, 232, 240);

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Scale, Scale>>;

pub(crate) struct Drawing {
    body: String,
    height: i32,
    /// The values under the pointer, as JSON for the page's script.
    pub(crate) readout: String,
}

impl Chart {
    pub(crate) fn draw(&self) -> Result<Drawing> {
        let marks = self.marks.iter().map(|mark| mark.end.unwrap_or(mark.start));
        let points = self.series.iter().flat_map(|series| &series.points);
        let x = self.x.fit(points.map(|point| point.0).chain(marks));
        let y = self.y.fit(self.series.iter().flat_map(|series| {
            series.values().chain(series.intervals.iter().map(|&(_, _, high)| high))
        }));
        let axis_height = LINE_HEIGHT * if self.x.title.is_some() { 2 } else { 1 } + 6;
        let legend_top = PLOT_TOP + PLOT_HEIGHT + axis_height + LINE_HEIGHT / 2 + 2;
        let legend = self.legend_places(legend_top);
        let height = legend.last().map_or(legend_top, |place| place.1) + LINE_HEIGHT / 2 + 2;

        let mut body = String::new();
        {
            let size = (zoomed(WIDTH), zoomed(height));
            let canvas = SVGBackend::with_string(&mut body, size).into_drawing_area();
            draw_marks(&canvas, &x, &self.marks)?;
            let mut plot = ChartBuilder::on(&canvas)
                .margin_top(zoomed(PLOT_TOP))
                .margin_right(zoomed(WIDTH - PLOT_LEFT - PLOT_WIDTH))
                .margin_bottom(zoomed(height - PLOT_TOP - PLOT_HEIGHT - axis_height))
                .x_label_area_size(zoomed(axis_height))
                .y_label_area_size(zoomed(PLOT_LEFT))
                .build_cartesian_2d(x.clone(), y.clone())?;
            self.draw_axes(&mut plot, &x)?;
            // The first line matters most, so only dashes may cover it.
            let mut layers: Vec<_> = self.series.iter().enumerate().rev().collect();
            layers.sort_by_key(|(_, series)| {
                (series.style != Style::Area, series.style == Style::Dashed)
            });
            for (position, series) in layers {
                draw_series(&mut plot, series, self.shift(position), y.low)?;
            }
            for (series, place) in self.series.iter().zip(legend) {
                draw_legend_entry(&canvas, series, place)?;
            }
            canvas.present()?;
        }
        let across = |value| f64::from(pixel(&x, value)) / f64::from(WIDTH * ZOOM);
        let down = [PLOT_TOP, PLOT_HEIGHT].map(|length| f64::from(length) / f64::from(height));
        Ok(Drawing { body, height, readout: readout::json(self, across, down) })
    }

    /// A file that stands by itself, and so has the title in it.
    pub(crate) fn svg_file(&self) -> Result<String> {
        let drawing = self.draw()?;
        let (width, height) = (WIDTH + 16, drawing.height + 46);
        let file = html! {
            svg xmlns="http://www.w3.org/2000/svg" width=(width * 3 / 2) height=(height * 3 / 2)
                viewBox={"0 0 " (width) " " (height)} font-family=(FONT) {
                title { (self.title) }
                desc { (self.caption) }
                rect width="100%" height="100%" fill="#fff" {}
                text x="16" y="26" font-size="15" font-weight="600" fill="#0f172a" { (self.title) }
                g transform="translate(8 38)" { (drawing.shrunk()) }
            }
        };
        Ok(printable(&file.into_string()))
    }

    fn draw_axes(&self, plot: &mut Plot<'_, '_>, x: &Scale) -> Result<()> {
        let room = PLOT_WIDTH / x.tick_count() as i32;
        let x_label = |value: &f64| shortened(&self.x.unit.tick(*value), room.max(60));
        let y_label = |value: &f64| self.y.unit.tick(*value);
        let mut mesh = plot.configure_mesh();
        if let Some(title) = &self.x.title {
            mesh.x_desc(shortened(title, PLOT_WIDTH));
        }
        if !self.marks.is_empty() {
            mesh.disable_x_mesh();
        }
        mesh.bold_line_style(GRID.stroke_width(zoomed(1)))
            .axis_style(TRANSPARENT)
            .set_all_tick_mark_size(zoomed(4))
            .label_style(text_style(GREY))
            .axis_desc_style(text_style(INK))
            .x_label_formatter(&x_label)
            .y_label_formatter(&y_label)
            .draw()?;
        Ok(())
    }

    /// Lines over names stand a little apart, so that their intervals do not cover each other.
    fn shift(&self, position: usize) -> f64 {
        let Unit::Named(names) = &self.x.unit else { return 0.0 };
        let lines = self.series.len() as f64;
        (position as f64 - (lines - 1.0) / 2.0) * (0.025 * names.len() as f64).min(0.5 / lines)
    }

    fn legend_places(&self, top: i32) -> Vec<(i32, i32)> {
        let mut next = (PLOT_LEFT, top);
        let place = |series: &Series| {
            let width = 36 + text_width(&series.name);
            if next.0 > PLOT_LEFT && next.0 + width > WIDTH {
                next = (PLOT_LEFT, next.1 + LINE_HEIGHT);
            }
            let place = next;
            next.0 += width;
            place
        };
        self.series.iter().map(place).collect()
    }
}

impl Drawing {
    pub(crate) fn inline(&self, title: &str) -> Markup {
        html! {
            svg viewBox={"0 0 " (WIDTH) " " (self.height)} role="img" aria-label=(title) {
                (self.shrunk())
            }
        }
    }

    fn shrunk(&self) -> Markup {
        // Plotters escapes the text that it writes.
        let body = PreEscaped(&self.body);
        html! { g transform={"scale(" (1.0 / f64::from(ZOOM)) ")"} stroke-linejoin="round" { (body) } }
    }
}

fn draw_series(plot: &mut Plot<'_, '_>, series: &Series, shift: f64, floor: f64) -> Result<()> {
    let line = series.colour.stroke_width(7);
    for segment in series.points.split(|point| point.1.is_none()) {
        let points: Vec<(f64, f64)> =
            segment.iter().filter_map(|&(x, y)| Some((x + shift, y?))).collect();
        if series.style == Style::Dotted || points.len() == 1 {
            let dot = |&point| Circle::new(point, zoomed(3), series.colour.filled());
            plot.draw_series(points.iter().map(dot))?;
        }
        match series.style {
            _ if points.len() < 2 => continue,
            Style::Area => plot.draw_series(
                AreaSeries::new(points, floor, series.colour.mix(0.1)).border_style(line),
            )?,
            Style::Dashed => {
                plot.draw_series(DashedLineSeries::new(points, zoomed(5), zoomed(5), line))?
            }
            Style::Line | Style::Dotted => plot.draw_series(LineSeries::new(points, line))?,
        };
    }
    let whisker = series.colour.mix(0.75).stroke_width(5);
    for &(x, low, high) in &series.intervals {
        let x = x + shift;
        let cap = |y| {
            EmptyElement::at((x, y)) + PathElement::new([(-4 * ZOOM, 0), (4 * ZOOM, 0)], whisker)
        };
        plot.draw_series([PathElement::new([(x, low), (x, high)], whisker)])?;
        plot.draw_series([cap(low), cap(high)])?;
    }
    Ok(())
}

fn draw_legend_entry(canvas: &Canvas<'_>, series: &Series, (x, y): (i32, i32)) -> Result<()> {
    let strokes: &[(i32, i32)] =
        if series.style == Style::Dashed { &[(0, 6), (9, 15)] } else { &[(0, 15)] };
    for (from, to) in strokes {
        let ends = [((x + from) * ZOOM, y * ZOOM), ((x + to) * ZOOM, y * ZOOM)];
        canvas.draw(&PathElement::new(ends, series.colour.stroke_width(zoomed(3))))?;
    }
    let (name, style) = (shortened(&series.name, PLOT_WIDTH), anchored(INK, HPos::Left));
    Ok(canvas.draw_text(&name, &style, ((x + 21) * ZOOM, y * ZOOM))?)
}

fn draw_marks(canvas: &Canvas<'_>, x: &Scale, marks: &[Mark]) -> Result<()> {
    let (top, bottom) = (PLOT_TOP * ZOOM, (PLOT_TOP + PLOT_HEIGHT) * ZOOM);
    let edges = |mark: &Mark| (pixel(x, mark.start), pixel(x, mark.end.unwrap_or(mark.start)));
    let of_kind = |kind| marks.iter().filter(move |mark| mark.kind == kind).enumerate();
    for (position, phase) in of_kind(MarkKind::Phase) {
        let (left, right) = edges(phase);
        let shade = GREY.mix(if position % 2 == 0 { 0.07 } else { 0.015 });
        canvas.draw(&Rectangle::new([(left, top), (right, bottom)], shade.filled()))?;
        let tab = [(left, ZOOM), ((right - 2 * ZOOM).max(left + ZOOM), top - 3 * ZOOM)];
        canvas.draw(&Rectangle::new(tab, GREY.mix(0.13).filled()))?;
        let room = (right - left) / ZOOM;
        if room >= 28 {
            let middle = ((left + right) / 2, top / 2 - ZOOM);
            canvas.draw_text(
                &shortened(&phase.label, room),
                &anchored(INK, HPos::Center),
                middle,
            )?;
        }
    }
    for (position, event) in of_kind(MarkKind::Event) {
        let (left, right) = edges(event);
        canvas.draw(&Rectangle::new([(left, top), (right, bottom)], RED.mix(0.1).filled()))?;
        canvas.draw(&PathElement::new([(left, top), (left, bottom)], RED.stroke_width(5)))?;
        // After its line if there is room, and below the one before.
        let label = shortened(&event.label, PLOT_WIDTH / 2);
        let is_late = left / ZOOM + text_width(&label) > PLOT_LEFT + PLOT_WIDTH;
        let (anchor, gap) = if is_late { (HPos::Right, -5) } else { (HPos::Left, 5) };
        let place = (left + gap * ZOOM, top + (10 + 15 * (position as i32 % 8)) * ZOOM);
        canvas.draw_text(&label, &anchored(RED, anchor), place)?;
    }
    Ok(())
}

fn pixel(x: &Scale, value: f64) -> i32 {
    x.map(&value, (PLOT_LEFT * ZOOM, (PLOT_LEFT + PLOT_WIDTH) * ZOOM))
}

fn zoomed(length: i32) -> u32 {
    (length * ZOOM).unsigned_abs()
}

fn text_style(colour: RGBColor) -> TextStyle<'static> {
    // Plotters takes the height of a line, so this is a font of 12 pixels.
    (FONT, zoomed(15)).into_font().color(&colour)
}

fn anchored(colour: RGBColor, anchor: HPos) -> TextStyle<'static> {
    text_style(colour).pos(Pos::new(anchor, VPos::Center))
}

fn text_width(text: &str) -> i32 {
    (text.chars().count() as f64 * CHARACTER_WIDTH) as i32
}

fn shortened(text: &str, room: i32) -> String {
    if text_width(text) <= room {
        return text.into();
    }
    let kept = (f64::from(room) / CHARACTER_WIDTH - 1.0) as usize;
    text.chars().take(kept).chain(['…']).collect()
}

#[cfg(test)]
mod tests {
    use super::super::{Axis, BLUE};
    use super::*;

    fn drawn(points: &[(f64, Option<f64>)], marks: Vec<Mark>) -> String {
        let chart = Chart::new("a", "A", Axis::linear(Unit::Seconds), Axis::linear(Unit::Count));
        let series = Series::new("b", BLUE, Style::Line, points.iter().copied());
        chart.marks(marks).showing([series]).unwrap().draw().unwrap().body
    }

    #[test]
    fn a_line_breaks_where_nothing_was_measured() {
        let points = [(0., Some(1.)), (1., Some(1.)), (2., None), (3., Some(1.)), (4., Some(1.))];
        assert_eq!(drawn(&points, Vec::new()).matches("#2563EB\" stroke-width=\"7\"").count(), 2);
    }

    #[test]
    fn instants_and_spans_stand_at_their_times() {
        let event = |label: &str, start, end| Mark {
            label: label.into(),
            start,
            end,
            kind: MarkKind::Event,
        };
        let marks = vec![event("kill <b>", 0.0, None), event("pause", 5.0, Some(10.0))];
        let svg = drawn(&[(0.0, Some(1.0)), (10.0, Some(1.0))], marks);
        let (start, half, top) = (PLOT_LEFT * ZOOM, PLOT_WIDTH * ZOOM / 2, PLOT_TOP * ZOOM);
        assert!(svg.contains(&format!("#DC2626\" stroke-width=\"5\" points=\"{start},{top} ")));
        assert!(
            svg.contains(&format!("<rect x=\"{}\" y=\"{top}\" width=\"{half}\"", start + half))
        );
        assert!(svg.contains("kill &lt;b&gt;") && svg.contains("pause"));
    }
}
