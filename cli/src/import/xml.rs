//! Reads XML into a tree. Attributes become children, and no entity is ever expanded.

use encoding_rs::{Encoding, UTF_8};
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::tree::{Budget, Node, Read, clipped};

/// The text of an XML file that declares a legacy code page.
pub(super) fn in_declared_encoding(bytes: &[u8]) -> Option<Read<String>> {
    let head = String::from_utf8_lossy(bytes.get(..200).unwrap_or(bytes));
    let Ok(Event::Decl(declaration)) = Reader::from_str(&head).read_event() else { return None };
    // A byte-order mark outranks the declaration, and what reads as ASCII is not UTF-16.
    let encoding = Encoding::for_label(declaration.encoding()?.ok()?.as_bytes())?.output_encoding();
    (encoding != UTF_8 && Encoding::for_bom(bytes).is_none()).then(|| {
        let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
        text.map(Into::into).ok_or_else(|| format!("is not {}; save it as UTF-8", encoding.name()))
    })
}

pub(super) fn parse(text: &str) -> Read<Node> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let mut reader = Reader::from_str(&text);
    reader.config_mut().expand_empty_elements = true;
    let mut builder = Builder::default();
    let (mut line, mut counted) = (1, 0);
    loop {
        let position = (reader.buffer_position() as usize).min(text.len());
        line += text.as_bytes()[counted..position].iter().filter(|&&byte| byte == b'\n').count();
        counted = position;
        let step = match reader.read_event() {
            Ok(Event::Eof) => return builder.finish(),
            Ok(event) => builder.take(event, line),
            Err(error) => Err(malformed(error)),
        };
        step.map_err(|error| format!("line {line}: {error}"))?;
    }
}

fn malformed(error: impl std::error::Error) -> String {
    format!(
        "is not valid XML: {}; mend it there",
        error.to_string().chars().take(200).collect::<String>()
    )
}

/// The parser's own message would quote the value, which may be a password.
const BARE_AMPERSAND: &str = "has an entity that XML does not define; write `&` as `&amp;`";

#[derive(Default)]
struct Builder {
    open: Vec<Node>,
    root: Option<Node>,
    budget: Budget,
}

impl Builder {
    fn take(&mut self, event: Event<'_>, line: usize) -> Read<()> {
        match event {
            Event::Start(start) => self.open(&start, line)?,
            Event::End(_) => match (self.open.pop(), self.open.last_mut()) {
                (Some(closed), Some(parent)) => parent.children.push(closed),
                (closed, _) => self.root = closed,
            },
            Event::Text(text) => self.write(&text)?,
            Event::CData(text) => self.write(&text)?,
            Event::GeneralRef(name) => {
                self.write(&unescape(&format!("&{};", &*name)).map_err(|_| BARE_AMPERSAND)?)?;
            }
            Event::DocType(definition) if definition.contains('[') => {
                return Err("has a DOCTYPE that defines entities or defaults, which are never \
                            expanded; write them out, and remove it"
                    .into());
            }
            _ => {}
        }
        Ok(())
    }

    fn open(&mut self, start: &BytesStart<'_>, line: usize) -> Read<()> {
        if self.root.is_some() {
            return Err("has a second root element; keep one scenario in a file".into());
        }
        let (name, depth) = (start.local_name().into_inner(), self.open.len());
        let place = format!("line {line} <{}>", clipped(name));
        let mut element = self.budget.node(name, place.clone(), depth)?;
        element.content = Some(String::new());
        // The parser's check for repeats is left to the tree, which does it in linear time.
        for attribute in start.attributes().with_checks(false) {
            let attribute = attribute.map_err(malformed)?;
            let name = attribute.key.into_inner();
            if name == "xmlns" || name.starts_with("xmlns:") || name.starts_with("xsi:") {
                continue;
            }
            let mut node = self.budget.node(name, format!("{place} {}", clipped(name)), depth)?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            node.content = Some(value.map_err(|_| BARE_AMPERSAND)?.into_owned());
            element.children.push(node);
        }
        self.open.push(element);
        Ok(())
    }

    fn write(&mut self, text: &str) -> Read<()> {
        match self.open.last_mut() {
            Some(element) => element.content.get_or_insert_default().push_str(text),
            None if text.trim().is_empty() => {}
            None => return Err("has text outside the root element; remove it".into()),
        }
        Ok(())
    }

    fn finish(self) -> Read<Node> {
        match self.open.last() {
            Some(element) => Err(element.error("is never closed; the file may be cut short")),
            None => self.root.ok_or_else(|| "has no element; it needs a <scenario>".into()),
        }
    }
}
