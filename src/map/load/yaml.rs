//! A YAML tree with line numbers, whose aliases are shared rather than copied, so that they cannot swell.

use std::rc::Rc;

use yaml_rust2::parser::{Event, Parser};

const MAX_DEPTH: usize = 64;
const MAX_NODES: usize = 2_000_000;

#[derive(Default)]
pub struct Node {
    pub line: usize,
    /// A scalar's text. One with a tag of its own, such as `!secret`, has none.
    pub text: String,
    pub is_mapping: bool,
    /// A mapping's keys and values alternate.
    pub children: Vec<Rc<Node>>,
    depth: usize,
}

impl Node {
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &Node)> {
        self.children.chunks_exact(2).filter(|_| self.is_mapping).map(|pair| (pair[0].text.as_str(), &*pair[1]))
    }

    /// The value of `key`, here or in a mapping merged in with `<<`.
    pub fn get(&self, key: &str) -> Option<&Node> {
        let own = |node: &'_ Node| node.pairs().take(256).position(|(name, _)| name == key);
        let merged =
            self.pairs().take(256).filter(|(name, _)| *name == "<<").flat_map(|(_, value)| value.items().take(16));
        std::iter::once(self).chain(merged).find_map(|node| Some(&*node.children[own(node)? * 2 + 1]))
    }

    /// A list's items, or a mapping as its only item.
    pub fn items(&self) -> impl Iterator<Item = &Node> {
        self.is_mapping
            .then_some(self)
            .into_iter()
            .chain(self.children.iter().filter(|_| !self.is_mapping).map(|child| &**child))
    }
}

pub fn parse(text: &str) -> Result<Rc<Node>, String> {
    let (mut parser, mut open, mut anchors) =
        (Parser::new_from_str(text), Vec::<(Node, usize)>::new(), foldhash::HashMap::default());
    for _ in 0..MAX_NODES {
        let (event, mark) = parser
            .next_token()
            .map_err(|error| format!("line {}: the YAML is wrong: {}", error.marker().line(), error.info()))?;
        let line = mark.line();
        let (node, anchor) = match event {
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) if open.len() < MAX_DEPTH => {
                open.push((
                    Node { line, is_mapping: matches!(event, Event::MappingStart(..)), ..Node::default() },
                    anchor,
                ));
                continue;
            }
            Event::SequenceEnd | Event::MappingEnd => {
                open.pop().map(|(node, anchor)| (Rc::new(node), anchor)).unwrap_or_default()
            }
            Event::Scalar(text, _, anchor, tag) => {
                let is_elsewhere = tag.is_some_and(|tag| tag.handle == "!");
                (
                    Rc::new(Node {
                        line,
                        text: if is_elsewhere || text == "~" { String::new() } else { text },
                        ..Node::default()
                    }),
                    anchor,
                )
            }
            Event::Alias(anchor) => (anchors.get(&anchor).cloned().unwrap_or_default(), 0),
            Event::SequenceStart(..) | Event::MappingStart(..) => break,
            Event::StreamEnd => return Ok(Rc::default()),
            _ => continue,
        };
        anchors.insert(anchor, Rc::clone(&node));
        match open.last_mut() {
            _ if node.depth > MAX_DEPTH => break,
            Some((parent, _)) => {
                parent.depth = parent.depth.max(node.depth + 1);
                parent.children.push(node);
            }
            None => return Ok(node),
        }
    }
    Err(format!("the YAML is too large: the limits are {MAX_NODES} nodes and a depth of {MAX_DEPTH}"))
}
