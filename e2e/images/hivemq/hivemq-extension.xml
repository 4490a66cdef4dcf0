<hivemq-extension>
  <id>hivemq-allow-all-extension</id>
  <name>Admit all</name>
  <version>1</version>
  <priority>0</priority>
</hivemq-extension>
