//! Cuts an XML stream into stanzas, of which it keeps a bounded outline.

use rxml::error::EndOrError;
use rxml::{NcName, Parse, RawEvent, RawParser};

use super::payload::Payload;
use super::stanzas::PAYLOAD;

/// A message's payload is this far below the stanza. What is inside it counts as its text.
const DEEPEST_KEPT: usize = 4;
const DEEPEST: usize = 64;
/// Enough for a JID or a SCRAM challenge.
const TEXT_KEPT: usize = 4096;
const LARGEST_OUTLINE: usize = 64 << 10;
const KEPT_ATTRIBUTES: [&str; 7] = ["from", "id", "jid", "node", "subid", "subscription", "type"];

pub(super) enum Incoming {
    Stanza(Stanza),
    End,
}

pub(super) struct Malformed;

/// Its elements in the order of the document. Names have no prefix.
#[derive(Default)]
pub(super) struct Stanza {
    elements: Vec<Element>,
    /// Roughly the bytes that they take.
    weight: usize,
}

pub(super) struct Element {
    depth: usize,
    name: NcName,
    attributes: Vec<(&'static str, String)>,
    text: Vec<u8>,
    /// Takes the place of the text, as far below the stanza as a payload is.
    payload: Option<Box<Payload>>,
}

/// An element and those inside it.
#[derive(Clone, Copy)]
pub(super) struct Node<'a>(&'a Element, &'a [Element]);

#[derive(Default)]
pub(super) struct Reader {
    parser: RawParser,
    /// How many elements are open, the stream's among them.
    depth: usize,
    stanza: Stanza,
}

impl Reader {
    pub(super) fn is_greeted(&self) -> bool {
        self.depth > 0
    }

    /// Takes from `input` until something is complete, or all is used.
    pub(super) fn next(&mut self, input: &mut &[u8]) -> Result<Option<Incoming>, Malformed> {
        loop {
            let event = match self.parser.parse(input, false) {
                Ok(Some(event)) => event,
                Err(EndOrError::NeedMoreData) => {
                    if self.depth <= 1 {
                        // An idle connection holds no buffer.
                        self.parser.release_temporaries();
                    }
                    return Ok(None);
                }
                Ok(None) | Err(_) => return Err(Malformed),
            };
            match (event, self.depth) {
                (RawEvent::ElementHeadOpen(_, (_, name)), 0) if name == "stream" => self.depth = 1,
                (RawEvent::ElementHeadOpen(..), 0 | DEEPEST) => return Err(Malformed),
                (RawEvent::ElementHeadOpen(_, (_, name)), depth) => {
                    self.stanza.open(depth - 1, name);
                    self.depth += 1;
                }
                (RawEvent::Attribute(_, (prefix, name), value), depth @ 2..)
                    if value == PAYLOAD && *prefix.as_ref().unwrap_or(&name) == "xmlns" =>
                {
                    self.stanza.note_our_namespace(depth - 2)
                }
                (RawEvent::Attribute(_, (None, name), value), depth @ 2..) => {
                    self.stanza.note(depth - 2, &name, value)
                }
                (RawEvent::Text(_, text), depth @ 2..) => self.stanza.add_text(depth - 2, &text),
                (RawEvent::ElementFoot(_), 0 | 1) => return Ok(Some(Incoming::End)),
                (RawEvent::ElementFoot(_), depth) => {
                    self.depth -= 1;
                    if depth == 2 {
                        return Ok(Some(Incoming::Stanza(std::mem::take(&mut self.stanza))));
                    }
                }
                _ => {}
            }
            if self.stanza.weight > LARGEST_OUTLINE {
                return Err(Malformed);
            }
        }
    }
}

impl Stanza {
    pub(super) fn root(&self) -> Option<Node<'_>> {
        self.elements.split_first().map(|(root, inside)| Node(root, inside))
    }

    fn open(&mut self, depth: usize, name: NcName) {
        if depth <= DEEPEST_KEPT {
            let payload = (depth == DEEPEST_KEPT).then(Box::default);
            self.weight += size_of::<Element>() + name.len();
            self.weight += if payload.is_some() { Payload::WEIGHT } else { 0 };
            self.elements.push(Element {
                depth,
                name,
                attributes: Vec::new(),
                text: Vec::new(),
                payload,
            });
        }
    }

    fn note(&mut self, depth: usize, name: &str, value: String) {
        let kept = KEPT_ATTRIBUTES.into_iter().find(|&kept| kept == name);
        if let (Some(name), Some(element), ..=DEEPEST_KEPT) =
            (kept, self.elements.last_mut(), depth)
        {
            self.weight += size_of::<(&str, String)>() + value.capacity();
            element.attributes.push((name, value));
        }
    }

    fn note_our_namespace(&mut self, depth: usize) {
        let last = self.elements.last_mut().filter(|_| depth == DEEPEST_KEPT);
        if let Some(payload) = last.and_then(|last| last.payload.as_mut()) {
            payload.expect_base64();
        }
    }

    fn add_text(&mut self, depth: usize, text: &str) {
        let Some(element) =
            self.elements.last_mut().filter(|last| last.depth == depth.min(DEEPEST_KEPT))
        else {
            return;
        };
        if let Some(payload) = &mut element.payload {
            return payload.add(text.as_bytes());
        }
        let kept = &text.as_bytes()[..text.len().min(TEXT_KEPT - element.text.len())];
        element.text.extend_from_slice(kept);
        self.weight += kept.len();
    }
}

impl<'a> Node<'a> {
    pub(super) fn name(self) -> &'a str {
        &self.0.name
    }

    /// Empty if it has none.
    pub(super) fn attribute(self, name: &str) -> &'a str {
        self.0.attributes.iter().find(|(found, _)| *found == name).map_or("", |(_, value)| value)
    }

    /// The start of its text.
    pub(super) fn text(self) -> &'a [u8] {
        &self.0.text
    }

    pub(super) fn payload(self) -> Option<&'a Payload> {
        self.0.payload.as_deref()
    }

    pub(super) fn children(self) -> impl Iterator<Item = Node<'a>> {
        let mut rest = self.1;
        std::iter::from_fn(move || {
            let child = rest.split_off_first()?;
            let inside = rest.iter().take_while(|element| element.depth > child.depth).count();
            Some(Node(child, rest.split_off(..inside)?))
        })
    }

    pub(super) fn child(self, name: &str) -> Option<Node<'a>> {
        self.children().find(|child| child.name() == name)
    }
}
