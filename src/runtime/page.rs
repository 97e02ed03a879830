//! Reading one page of a list as it arrives. A page of large objects is never in memory at once.

use std::pin::Pin;

use futures::{AsyncRead, AsyncReadExt as _};
use kube::api::ListMeta;
use kube::{Error, Result};
use serde::de::{DeserializeOwned, Error as _, IgnoredAny};
use serde_json::{Deserializer, value::RawValue};

const LEAST_READ: usize = 64 << 10;

pub struct Page {
    reply: Pin<Box<dyn AsyncRead + Send>>,
    buffer: Vec<u8>,
    /// How much of the buffer has been used.
    used: usize,
    is_in_items: bool,
    metadata: Option<ListMeta>,
}

impl Page {
    pub fn new(reply: impl AsyncRead + Send + 'static) -> Self {
        Self { reply: Box::pin(reply), buffer: vec![], used: 0, is_in_items: false, metadata: None }
    }

    /// `None` only at the end of a whole list. A reply that is cut short is an error.
    pub async fn next_item(&mut self) -> Result<Option<Box<RawValue>>> {
        loop {
            match (self.peek().await?, self.is_in_items) {
                (b',', _) | (b'{', false) => self.used += 1,
                (b']', true) => (self.used, self.is_in_items) = (self.used + 1, false),
                (_, true) => return self.value().await.map(Some),
                (b'}', false) => return Ok(None),
                (_, false) => self.member().await?,
            }
        }
    }

    /// It may come before the items or after them.
    pub async fn finish(mut self) -> Result<ListMeta> {
        // A connection is used again only if its reply was read to the end.
        self.reply.read_to_end(&mut self.buffer).await.map_err(Error::ReadEvents)?;
        self.metadata.ok_or_else(not_a_list)
    }

    async fn member(&mut self) -> Result<()> {
        let name: String = self.value().await?;
        if self.peek().await? != b':' {
            return Err(not_a_list());
        }
        self.used += 1;
        match (name.as_str(), self.peek().await?) {
            ("items", b'[') => (self.used, self.is_in_items) = (self.used + 1, true),
            ("metadata", _) => self.metadata = Some(self.value().await?),
            _ => _ = self.value::<IgnoredAny>().await?,
        }
        Ok(())
    }

    /// The next byte that is not white space.
    async fn peek(&mut self) -> Result<u8> {
        loop {
            let rest = self.buffer[self.used..].trim_ascii_start();
            self.used = self.buffer.len() - rest.len();
            match rest.first() {
                Some(byte) => return Ok(*byte),
                None => self.read_more().await?,
            }
        }
    }

    async fn value<T: DeserializeOwned>(&mut self) -> Result<T> {
        loop {
            // The start of a number, such as `1.`, would count as damage and not as a reason to read on.
            let rest = &self.buffer[self.used..];
            let unsure = rest.iter().rev().take_while(|it| b"0123456789+-.eE".contains(it)).count();
            let mut values = Deserializer::from_slice(&rest[..rest.len() - unsure]).into_iter();
            match values.next() {
                Some(Ok(value)) => {
                    self.used += values.byte_offset();
                    return Ok(value);
                }
                Some(Err(error)) if !error.is_eof() => return Err(Error::SerdeError(error)),
                _ => {}
            }
            self.read_more().await?;
        }
    }

    /// At least doubles what is unused, so that a large value is not scanned over and over.
    async fn read_more(&mut self) -> Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.used));
        let mut more = (&mut self.reply).take(self.buffer.len().max(LEAST_READ) as u64);
        match more.read_to_end(&mut self.buffer).await.map_err(Error::ReadEvents)? {
            0 => Err(not_a_list()),
            _ => Ok(()),
        }
    }
}

fn not_a_list() -> Error {
    Error::SerdeError(serde_json::Error::custom("the reply is not a whole list"))
}

#[cfg(test)]
mod tests {
    use futures::{FutureExt as _, io::Cursor};
    use serde_json::{Value, json};

    use super::*;

    /// The items, the list's version, and the size that the buffer grew to.
    fn read(reply: &str) -> Result<(Vec<Value>, String, usize)> {
        let (mut page, mut items) = (Page::new(Cursor::new(reply.as_bytes().to_vec())), vec![]);
        while let Some(item) = page.next_item().now_or_never().unwrap()? {
            items.push(item.get().parse().unwrap());
        }
        let size = page.buffer.capacity();
        let metadata = page.finish().now_or_never().unwrap()?;
        Ok((items, metadata.resource_version.unwrap(), size))
    }

    #[test]
    fn items_of_any_size_come_whole_and_only_a_few_are_held() {
        let item =
            |number: usize| json!({"a": "é]}\"".repeat(number * 137), "n": [-1.5e-9, true, null]});
        let items: Vec<_> = (0..200).map(item).collect();
        let list = json!({"items": items, "kind": "List", "metadata": {"resourceVersion": "7"}});
        let (found, version, size) = read(&format!("{list:#}")).unwrap();
        assert!(found == items && version == "7");
        assert!(size < 1 << 20, "{size} bytes");
    }

    #[test]
    fn a_read_may_end_at_any_byte() {
        let rest = r#"", "items": [{"é": [-1.5e-9, true, null, "\u00e9\\"]}, {}], "metadata": {"resourceVersion": "7"}}"#;
        for shortfall in 0..rest.len() + 10 {
            let list = format!(r#"{{"kind": "{}{rest}"#, "x".repeat(LEAST_READ - shortfall));
            assert_eq!(read(&list).unwrap().0.len(), 2, "{shortfall}");
        }
    }

    #[test]
    fn a_list_that_is_cut_anywhere_is_an_error_and_not_a_shorter_list() {
        let list = r#"{"metadata": {"resourceVersion": "7"}, "items": [{"a": 1}, {"b": []}]}"#;
        assert_eq!(read(list).unwrap().0.len(), 2);
        assert!((0..list.len()).all(|length| read(&list[..length]).is_err()));
        assert!(read("{}").is_err());
        assert!(read(r#"{"metadata": {"resourceVersion": "7"}, "items": null}"#).is_ok());
    }
}
