//! Colours, and the sets of them that colour-blind readers tell apart.

use std::fmt;

/// Okabe and Ito's palette, with the colours that are faint on white last.
pub const PALETTE: [u32; 8] = [0x0072B2, 0xD55E00, 0x009E73, 0xCC79A7, 0xE69F00, 0x56B4E9, 0x000000, 0xF0E442];
/// Stops along viridis, whose lightness alone gives the order.
pub const RAMP: [u32; 5] = [0x440154, 0x3B528B, 0x21918C, 0x5EC962, 0xFDE725];

pub const INK: Colour = Colour::of(0x222222);
pub const GREY: Colour = Colour::of(0x777777);
pub const WHITE: Colour = Colour::of(0xFFFFFF);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Colour {
    rgb: u32,
    pub opacity: f64,
}

impl fmt::Display for Colour {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "#{:06X}", self.rgb)
    }
}

impl Colour {
    pub const fn of(rgb: u32) -> Colour {
        Colour { rgb, opacity: 1.0 }
    }

    /// The colour at a fraction of the way through evenly spaced stops.
    pub fn along(stops: &[u32], fraction: f64) -> Colour {
        let place = fraction * (stops.len() - 1) as f64;
        Colour::of(stops[place as usize]).towards(Colour::of(stops[place.ceil() as usize]), place.fract())
    }

    pub fn towards(self, other: Colour, share: f64) -> Colour {
        let (from, to) = (self.rgb.to_be_bytes(), other.rgb.to_be_bytes());
        let mixed =
            std::array::from_fn(|k| (f64::from(from[k]) * (1.0 - share) + f64::from(to[k]) * share).round() as u8);
        Colour { rgb: u32::from_be_bytes(mixed), ..self }
    }

    pub fn translucent(self, opacity: f64) -> Colour {
        Colour { opacity, ..self }
    }

    pub fn is_dark(self) -> bool {
        let [_, red, green, blue] = self.rgb.to_be_bytes().map(f64::from);
        0.3 * red + 0.59 * green + 0.11 * blue < 128.0
    }
}
