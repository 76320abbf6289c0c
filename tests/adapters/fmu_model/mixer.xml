<fmiModelDescription fmiVersion="3.0" modelName="mixer" instantiationToken="1">
  <CoSimulation modelIdentifier="mixer" fixedInternalStepSize="0.1"/>
  <TypeDefinitions>
    <Float64Type name="Flow" min="0" max="10" unit="rad/s"/>
    <EnumerationType name="Mode">
      <Item name="slow" value="1"/>
      <Item name="fast" value="2"/>
      <Item name="purge" value="6"/>
    </EnumerationType>
  </TypeDefinitions>
  <ModelVariables>
    <UInt64 name="size" valueReference="0" causality="structuralParameter" variability="fixed" start="2" max="8"/>
    <Float64 name="gains" valueReference="1" causality="parameter" variability="fixed" start="1" min="0">
      <Dimension valueReference="0"/>
    </Float64>
    <Float64 name="flows" valueReference="2" causality="input" declaredType="Flow" start="0.5">
      <Dimension valueReference="0"/>
    </Float64>
    <Enumeration name="mode" valueReference="3" causality="input" declaredType="Mode" start="1"/>
    <UInt8 name="duty" valueReference="4" causality="input" start="7">
      <Alias name="pwm"/>
    </UInt8>
    <Float64 name="cost" valueReference="5" causality="output"/>
    <Float64 name="products" valueReference="6" causality="output">
      <Dimension valueReference="0"/>
    </Float64>
  </ModelVariables>
  <ModelStructure/>
</fmiModelDescription>
