//! A drawing as PDF and PNG. They use only the built-in font, which the PDF embeds, so its text stays text.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use krilla_svg::{SurfaceExt, SvgSettings};
use resvg::tiny_skia::{Pixmap, Transform};
use resvg::usvg::{Options, Tree, fontdb};

use super::{Drawing, font};
use crate::base::{Diagnostic, Result};
use crate::ir::Paper;

pub struct Printed {
    pub pdf: Vec<u8>,
    pub png: Vec<u8>,
    pub warning: Option<Diagnostic>,
}

static FONTS: LazyLock<Arc<fontdb::Database>> = LazyLock::new(|| {
    let mut fonts = fontdb::Database::new();
    for file in font::files() {
        fonts.load_font_source(fontdb::Source::Binary(Arc::new(file)));
    }
    let family = fonts.faces().flat_map(|face| &face.families).next().map(|(name, _)| name.clone());
    fonts.set_sans_serif_family(family.unwrap_or_default());
    Arc::new(fonts)
});

impl Drawing {
    pub fn print(&self) -> Result<Printed> {
        let failed = |error: &dyn std::fmt::Display| {
            Diagnostic::error(format!("cannot print the figure `{}`: {error}", self.name))
        };
        let options = Options { fontdb: FONTS.clone(), ..Options::default() };
        let tree = Tree::from_str(&self.svg, &options).map_err(|error| failed(&error))?;
        let inches = self.width / Paper::MILLIMETRES_PER_INCH;
        Ok(Printed {
            pdf: pdf_of(&tree, inches).map_err(|error| failed(&error))?,
            png: png_of(&tree, inches, self.dpi).map_err(|error| failed(&error))?,
            warning: self.missing_letters(),
        })
    }

    fn missing_letters(&self) -> Option<Diagnostic> {
        let lacking = BTreeSet::from_iter(self.svg.chars().filter(|&it| !it.is_ascii() && !font::has(it)));
        let lacking = Some(String::from_iter(lacking.into_iter().take(20))).filter(|lacking| !lacking.is_empty())?;
        let message =
            format!("the PDF and the PNG of `{}` show boxes for `{lacking}`, which their font lacks", self.name);
        Some(Diagnostic::warning(message).help("the SVG has them, and uses the fonts of the program that opens it"))
    }
}

/// `inches` is the width.
fn pdf_of(tree: &Tree, inches: f64) -> Result<Vec<u8>, String> {
    let width = (inches * Paper::POINTS_PER_INCH) as f32;
    let size = krilla::geom::Size::from_wh(width, width * tree.size().height() / tree.size().width());
    let size = size.ok_or("it has no area")?;
    let mut document = krilla::Document::new();
    let mut page = document.start_page_with(krilla::page::PageSettings::new(size));
    page.surface().draw_svg(tree, size, SvgSettings::default());
    page.finish();
    document.finish().map_err(|error| error.to_string())
}

fn png_of(tree: &Tree, inches: f64, dpi: f64) -> Result<Vec<u8>, png::EncodingError> {
    let shape = f64::from(tree.size().height() / tree.size().width());
    let dpi = dpi.min((Paper::MOST_PIXELS / shape).sqrt() / inches);
    let [width, height] = [inches, shape * inches].map(|length| ((length * dpi).round() as u32).max(1));
    let mut pixels = Pixmap::new(width, height).ok_or(png::EncodingError::LimitsExceeded)?;
    pixels.fill(resvg::tiny_skia::Color::WHITE);
    let scale = width as f32 / tree.size().width();
    resvg::render(tree, Transform::from_scale(scale, scale), &mut pixels.as_mut());

    let (mut file, per_metre) = (Vec::new(), (dpi * 1e3 / Paper::MILLIMETRES_PER_INCH).round() as u32);
    let mut encoder = png::Encoder::new(&mut file, width, height);
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_compression(png::Compression::Balanced);
    encoder.set_pixel_dims(Some(png::PixelDimensions { xppu: per_metre, yppu: per_metre, unit: png::Unit::Meter }));
    encoder.write_header()?.write_image_data(pixels.data())?;
    Ok(file)
}
