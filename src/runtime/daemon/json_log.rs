//! A log line as one JSON object. Each token is logged, and tracing's own JSON format takes a tenth as long as an
//! ES256 signature. This writes the same members straight into the line.

use std::fmt::{self, Debug};

use jiff::Timestamp;
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::fmt::format::{JsonFields, Writer};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormattedFields};
use tracing_subscriber::registry::LookupSpan;

pub struct JsonLog;

struct Members<'a> {
    line: Writer<'a>,
    result: fmt::Result,
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> FormatEvent<S, JsonFields> for JsonLog {
    fn format_event(
        &self,
        context: &FmtContext<S, JsonFields>,
        mut line: Writer,
        event: &Event,
    ) -> fmt::Result {
        let (now, level) = (Timestamp::now(), event.metadata().level().as_str());
        write!(line, r#"{{"timestamp":"{now:.6}","level":"{level}""#)?;
        let mut members = Members { line, result: Ok(()) };
        event.record(&mut members);
        let Members { mut line, result } = members;
        result?;
        if let Some(span) = context.parent_span() {
            write!(line, r#","span":{{"name":"{}""#, span.name())?;
            let extensions = span.extensions();
            let fields = extensions.get::<FormattedFields<JsonFields>>();
            match fields.and_then(|object| object.strip_prefix('{')) {
                None | Some("}") => line.write_char('}')?,
                Some(rest) => write!(line, ",{rest}")?,
            }
        }
        line.write_str("}\n")
    }
}

impl Members<'_> {
    /// A field's name comes from the source code, and needs no escaping.
    fn add(&mut self, field: &Field, json: &[&str]) {
        for part in [",\"", field.name(), "\":"].iter().chain(json) {
            self.result = self.result.and(self.line.write_str(part));
        }
    }

    fn record_json(&mut self, field: &Field, value: impl Into<serde_json::Value>) {
        self.add(field, &[&value.into().to_string()]);
    }
}

impl Visit for Members<'_> {
    fn record_str(&mut self, field: &Field, text: &str) {
        let needs_escape = |byte| byte < b' ' || byte == b'"' || byte == b'\\';
        match text.bytes().fold(false, |found, byte| found | needs_escape(byte)) {
            false => self.add(field, &["\"", text, "\""]),
            true => self.record_json(field, text),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.record_json(field, value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.record_json(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.record_json(field, value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.record_json(field, value);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use serde_json::Value;

    use super::*;

    fn lines(subscriber: impl Fn(Arc<std::fs::File>) -> tracing::Dispatch) -> Vec<Value> {
        let file = tempfile::NamedTempFile::new().unwrap();
        tracing::dispatcher::with_default(&subscriber(file.reopen().unwrap().into()), || {
            let hostile = "a\"},\\\n\u{1b}[31m\u{0}é";
            let absent = None::<&str>;
            tracing::warn!(hostile, shown = %hostile, absent, a.b = -1, n = 2_u64, f = 0.5, "{hostile}");
            tracing::info_span!("bare").in_scope(|| tracing::info!(flag = true, "plain"));
            tracing::info_span!("pass", hostile).in_scope(|| tracing::error!(f = f64::NAN));
        });
        let parse = |line: &str| {
            let mut line: Value = line.parse().unwrap();
            let time = line["timestamp"].take();
            assert!(
                time.as_str().is_some_and(|it| it.len() == 27 && it.parse::<Timestamp>().is_ok())
            );
            line
        };
        std::fs::read_to_string(file).unwrap().lines().map(parse).collect()
    }

    #[test]
    fn it_says_what_tracings_own_format_would_whatever_the_text() {
        let builder = |file| tracing_subscriber::fmt().json().with_writer(file);
        let ours = lines(|file| builder(file).event_format(JsonLog).into());
        let theirs = lines(|file| {
            builder(file).flatten_event(true).with_span_list(false).with_target(false).into()
        });
        assert_eq!((ours.len(), &ours), (3, &theirs));
    }
}
