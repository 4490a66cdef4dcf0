<configuration>
  <appender name="console" class="ch.qos.logback.core.ConsoleAppender">
    <encoder><pattern>%d %level %msg%n%ex</pattern></encoder>
  </appender>
  <logger name="jetbrains.exodus" level="WARN"/>
  <root level="INFO"><appender-ref ref="console"/></root>
</configuration>
