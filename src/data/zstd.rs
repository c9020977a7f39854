//! Hands the pages of a Parquet file to the decoders, and unpacks those that are compressed with Zstandard.
//!
//! Polars writes Zstandard by default, and the `parquet` crate's codec for it needs a C compiler. So such pages are
//! fetched as if they were not compressed, and unpacked here.

use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use parquet::arrow::arrow_reader::RowGroups;
use parquet::basic::Compression;
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::serialized_reader::SerializedPageReader;
use ruzstd::decoding::StreamingDecoder;

#[derive(Clone, Debug)]
pub struct Chunks {
    pub bytes: Bytes,
    pub metadata: Arc<ParquetMetaData>,
    pub rows: usize,
    /// The file's column that the decoder knows as column 0.
    pub first: usize,
}

impl Chunks {
    fn pages(&self, group: &RowGroupMetaData, column: usize) -> Result<Box<dyn PageReader>> {
        let (chunk, bytes, rows) = (group.column(column), Arc::new(self.bytes.clone()), group.num_rows() as usize);
        if !matches!(chunk.compression(), Compression::ZSTD(_)) {
            return Ok(Box::new(SerializedPageReader::new(bytes, chunk, rows, None)?));
        }
        let raw = chunk.clone().into_builder().set_compression(Compression::UNCOMPRESSED).build()?;
        let pages = SerializedPageReader::new(bytes, &raw, rows, None)?;
        Ok(Box::new(Unpacking { pages, allowance: u64::try_from(chunk.uncompressed_size())? }))
    }
}

impl RowGroups for Chunks {
    fn num_rows(&self) -> usize {
        self.rows
    }

    fn column_chunks(&self, column: usize) -> Result<Box<dyn PageIterator>> {
        let readers: Vec<_> = self.row_groups().map(|group| self.pages(group, self.first + column)).collect();
        Ok(Box::new(Readers(readers.into_iter())))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(self.metadata.row_groups().iter())
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.metadata
    }
}

struct Readers(std::vec::IntoIter<Result<Box<dyn PageReader>>>);

impl Iterator for Readers {
    type Item = Result<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

impl PageIterator for Readers {}

struct Unpacking {
    pages: SerializedPageReader<Bytes>,
    /// How many more bytes the file says that these pages unpack to.
    allowance: u64,
}

impl Unpacking {
    /// The first `plain` bytes of a page are not compressed.
    fn unpack(&mut self, page: &mut Bytes, plain: usize) -> Result<()> {
        let malformed = || ParquetError::General("a Zstandard page is malformed".into());
        let (levels, mut frames) = page.split_at_checked(plain).ok_or_else(malformed)?;
        let mut unpacked = levels.to_vec();
        while !frames.is_empty() {
            let frame = StreamingDecoder::new(&mut frames).map_err(|_| malformed())?;
            let length = frame.take(self.allowance + 1).read_to_end(&mut unpacked)?;
            self.allowance = self.allowance.checked_sub(length as u64).ok_or_else(malformed)?;
        }
        *page = unpacked.into();
        Ok(())
    }
}

impl PageReader for Unpacking {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let mut page = self.pages.get_next_page()?;
        match &mut page {
            Some(Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. }) => self.unpack(buf, 0)?,
            Some(Page::DataPageV2 { buf, def_levels_byte_len, rep_levels_byte_len, is_compressed: true, .. }) => {
                self.unpack(buf, *def_levels_byte_len as usize + *rep_levels_byte_len as usize)?;
            }
            _ => {}
        }
        Ok(page)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }
}

impl Iterator for Unpacking {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
