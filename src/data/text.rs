//! From a file's bytes to its text, with `\n` for every kind of line end.

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{Result, on_line};
use crate::base::Diagnostic;

/// How files begin that are often mistaken for tables, what they are, and what to do.
const OTHER_FORMATS: [(&[u8], &str, &str); 7] = [
    (b"PK\x03\x04", "a workbook or a zip archive", "save the sheet as CSV, or unpack the archive"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "save the sheet as CSV"),
    (b"\x1f\x8b", "compressed with gzip", "unpack it with `gunzip`"),
    (b"\x89HDF", "an HDF5 file", "save the table as CSV or Parquet"),
    (b"\xff\xfe\0\0", "UTF-32 text", "save it as UTF-8"),
    (b"<!doctype html", "a web page", "download the data file itself, not the page that links to it"),
    (b"<html", "a web page", "download the data file itself, not the page that links to it"),
];

pub fn decode(file: &str, bytes: Vec<u8>, given: Option<&'static Encoding>) -> Result<String> {
    let begins = |start: &[u8]| bytes.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start));
    if let Some((_, what, help)) = OTHER_FORMATS.iter().find(|(start, ..)| begins(start)) {
        return Err(Diagnostic::error(format!("`{file}` is {what}")).help(*help));
    }
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or_else(|| (given.unwrap_or_else(|| unmarked(&bytes)), 0));
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::with_capacity(decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0));
    let (outcome, _) = decoder.decode_to_string_without_replacement(&bytes[mark..], &mut text, true);
    drop(bytes);
    if text.contains('\r') {
        // Python on Windows doubles the `\r` unless a file is opened with `newline=""`.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    let line = |offset: usize| text[..offset].matches('\n').count() + 1;
    if let Some(offset) = text.find('\0') {
        return Err(on_line(file, line(offset), "this is not text").help("name a CSV, TSV or Parquet file"));
    } else if outcome != DecoderResult::InputEmpty {
        return Err(on_line(file, line(text.len()), format!("this is not {} text", encoding.name()))
            .help("save it as UTF-8, or name its encoding, as in `encoding = \"windows-1252\"`"));
    }
    // DOS ends a file with Ctrl-Z.
    text.truncate(text.trim_end_matches(['\n', '\x1a']).len());
    Ok(text)
}

/// Without a byte-order mark, UTF-16 shows by the zero bytes of its digits and separators.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    let zeros = |parity: usize| bytes.iter().take(512).skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let most = bytes.len().min(512) / 4;
    match (zeros(0) > most, zeros(1) > most) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ => UTF_8,
    }
}
